import bz2
import gzip
import io
import lzma
import os
import pickle
import subprocess
import sys
import zipfile
from importlib import import_module

import pytest

from hri._readers import InputError, Report, TableOptions, clean_key, open_table
from hri.cli.output import worded
from tests.readers.support import as_the_commands_word_it, read

zstd = import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")

CLEAN = "k,note,w\nZürich,x,1\n007,y,20\n1e5,z,3\n"
ROWS = [("Zürich", 1), ("007", 20), ("1e5", 3)]
TWINS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN[:-1],
    "blank rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": CLEAN.replace("\n", ",\n").replace("w,", "w"),
    "trailing separator in the header": CLEAN.replace("w", "w,"),
    "title": "Trips, by town; 2024\n\n" + CLEAN,
    "padded title": "Trips,,\nk,all\n,,\n" + CLEAN,
    "comments": "# one, two, three, four\n# more\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "header case and padding": CLEAN.replace("k,note,w", " K ,Note, W"),
    "padded cells": CLEAN.replace(",", " , "),
    "column order": "w,k\n1,Zürich\n20,007\n3,1e5\n",
    "quotes": '"k","no\nte","w"\n"Zürich","a,""b""\nc",1\n007, "y,",20\n1e5,5" disk,"3"\n',
    "bare quotes in tsv": 'k\tnote\tw\nZürich\t"open\t1\n007\t5" disk\t20\n1e5\t"a" b\t3\n',
    "quoted tsv": 'k\tnote\tw\n"Zürich"\t"a\tb"\t1\n007\t"a\nb"\t20\n1e5\tz\t3\n',
    "a full title row": "Saved by,Lab 4,today\n" + CLEAN,
    "notes under no name": CLEAN.replace("\n", ",,\n").replace("20,,", "20,,checked"),
    "row names from R": '"k";"w"\n"r1";"Zürich";1\n"r2";"007";20\n"r3";"1e5";3\n',
    "zstd": zstd.compress(CLEAN[:12].encode()) + zstd.compress(CLEAN[12:].encode()),
    "nfd": CLEAN.replace("ü", "u\u0308"),
    **{codec: CLEAN.encode(codec) for codec in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]},
    **{module.__name__: module.compress(CLEAN.encode()) for module in [gzip, bz2, lzma]},
    "joined archives": bz2.compress(CLEAN[:12].encode()) + bz2.compress(CLEAN[12:].encode()),
}


@pytest.mark.parametrize("twin", TWINS)
@pytest.mark.parametrize("parts", [0, 3])
def test_an_ordinary_file_reads_as_its_clean_twin(save, twin, parts):
    report = Report()
    assert read(save(TWINS[twin]), parts=parts, report=report) == ROWS
    assert report == Report(rows=3)


def spreadsheet():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
    return buffer.getvalue()


FAULTS = {
    "short row": (CLEAN + "a,1\n", "line 5: this row has 2 cells"),
    "long row": (CLEAN + "a,b,1,2\n", "line 5: this row has 4 cells"),
    "shifted row": ("k,w,note\na,1,\nb,2,\nc,1,5,\n", "line 4: this row has 4 cells"),
    "open quote": (CLEAN + 'a,"b,1\nc,d,2\n', "line 5: a quote is opened"),
    "open quote before another": (CLEAN + 'a,"b,1\nc,"d",2\n', "line 5: a quoted cell is left open"),
    "line after a line break": ('k,w\n"a\nb",1\nc,n/k\n', "line 4: 'n/k' in column 'w' .* --missing n/k"),
    "earliest fault": ("k,w\na,x\nb\n", "line 2"),
    "unknown column": ("a,w\nk,1\n", "line 1: there is no column 'k'. The columns are 'a', 'w'"),
    "a wider header below rows": ("k,w\na,1\nb,2\nk,w,note\nc,3,x\n", "line 4: this row has 3 cells"),
    "a decimal comma in quoted rows": ('"k","w"\n"a",1,5\n"b",2,5\n', "line 2: this row has 3 cells"),
    "a log": ('1.2.3.4 - - [01/Jan/2026:00:00:00 +0000] "GET / HTTP/1.1" 200 5\n', "--log common"),
    "names among the data": ("a,b\nc,1\nk,5\nx,1\n", "line 1: there is no column 'k'"),
    "repeated column": ("k,w,k\na,1,b\n", "line 1: 2 columns are named 'k'"),
    "mixed encodings": (CLEAN.encode() + b"\xe9,x,1\n", "line 5: byte 0xe9 .* --encoding"),
    "not windows either": (b"k,w\na,1\n\x81,1\n", "line 3: byte 0x81"),
    "nul": (CLEAN + "a\0,x,1\n", "line 5: .* NUL"),
    "truncated archive": (gzip.compress(CLEAN.encode())[:-4], "line 5: .* truncated"),
    "damaged later archive": (bz2.compress(CLEAN.encode()) + b"BZh9 damaged", "line 5: .* damaged"),
    "spreadsheet": (spreadsheet(), "spreadsheet.* as CSV"),
    "binary": (bytes(range(256)), "binary file"),
    "empty": ("\n", "is empty"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_with_its_file_and_line(save, fault):
    content, message = FAULTS[fault]
    with pytest.raises(InputError, match=f"t.csv.*{message}") as caught:
        read(save(content))
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize("row", ["{},1", '"{}\n",1'])
def test_a_row_may_have_16_mb_and_no_more(save, row):
    assert len(read(save(CLEAN[:2] + "w\n" + row.format("x" * (2**24 - 5)) + "\n"))[0][0]) == 2**24 - 5
    with pytest.raises(InputError, match=r"line 3: .*16 MB"):
        read(save("k,w\na,1\n" + row.format("x" * (2**24 - 1)) + "\n"))


def test_skipped_rows_and_keys_like_missing_values_are_reported(save):
    path = save("k,w\na,1\n,2\nb,NA\nNULL,4\nc,\n")
    report = Report()
    assert read(path, report=report) == [("a", 1), ("NULL", 4)]
    skipped, suspect = map(worded, report.warnings())
    assert "3 rows" in skipped and "line 3" in skipped and "has no 'k'" in skipped
    assert "line 5" in suspect and "--missing NULL" in suspect
    assert read(path, missing=("NULL",)) == [("a", 1)]
    with pytest.raises(InputError, match=r"line 3: .* 'k' is missing.*--strict"):
        read(path, strict=True)


@pytest.mark.parametrize("parts", [0, 4])
def test_windows_text_is_read_with_a_warning_however_late_it_shows(save, parts):
    path = save(b"k,w\n" + b"a,1\n" * 100_000 + "café €,2\n".encode("cp1252"))
    guessed, told = Report(), Report()
    assert read(path, parts=parts, report=guessed)[-1] == ("café €", 2)
    assert read(path, parts=parts, report=told, encoding="cp1251")[-1] == ("cafй Ђ", 2)
    assert "--encoding" in worded(guessed.warnings()[0]) and not told.warnings()


def test_columns_without_a_header_go_by_number(save):
    assert read(save("a;1\nb;2\n"), ["1", "1"], "2", header=False) == [("a", "a", 1), ("b", "b", 2)]
    with pytest.raises(InputError, match="--delimiter"):
        read(save("a;1,5\nb;2,5\n"), ["1"], "2", header=False)


def test_one_column_may_hold_any_delimiter(save):
    assert read(save("k\nMiami, FL\na;b\nc\n"), weight=None) == [("Miami, FL",), ("a;b",), ("c",)]


def test_a_row_that_repeats_the_names_is_not_taken_for_the_header(save):
    assert read(save(",k\n0,k\n1,a\n"), weight=None) == [("k",), ("a",)]


def test_an_exact_name_wins_over_one_in_another_case(save):
    path = save("K,k,w\na,b,1\n")
    assert read(path, ["k", "K"]) == [("b", "a", 1)]
    with open_table(str(path), TableOptions()) as table:
        assert table.has(" W ") and not table.has("k+w")


def test_a_query_key_is_cleaned_as_a_cell_is():
    assert clean_key("\xa0e\u0301 ") == "é"


def test_a_pipe_is_read_but_not_split():
    reading, writing = os.pipe()
    with open(writing, "wb") as pipe:
        pipe.write(gzip.compress(CLEAN.encode()))
    with open(reading), open_table(f"/dev/fd/{reading}", TableOptions()) as table:
        assert table.split(2).parts == []
        assert [rows.columns[0].items() for rows in table.rows(["note"], None, Report())] == [["x", "y", "z"]]


def test_a_large_csv_imports_neither_pyarrow_nor_pandas():
    program = (
        "import sys; from hri._readers import *\n"
        "with open_table('-', TableOptions()) as table: list(table.rows(['k', 'n'], 'w', Report()))\n"
        "print(sorted({'pyarrow', 'pandas'} & set(sys.modules)))"
    )
    data = "k,n,w\n" + f"a,{'n' * 60},1\n" * 150_000
    done = subprocess.run([sys.executable, "-c", program], input=data, text=True, capture_output=True)
    assert done.stdout.strip() == "[]", done.stderr


@pytest.mark.parametrize("options", [{"delimiter": "ab"}, {"encoding": "base64"}, {"decimal": ";"}])
def test_a_bad_option_is_refused_by_its_flag(options):
    with pytest.raises(ValueError, match=f"--{next(iter(options))}"), as_the_commands_word_it():
        TableOptions(**options)
