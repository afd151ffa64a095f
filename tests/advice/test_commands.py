r"""A command's advice works.

Each case has a command that gives some advice, a pattern for the advice, and a script for each way to follow it. In a
script, `\1` is pasted from the message. It may warn only of the row that it was told to skip, and its last
command must print the answer.
"""

import gzip
import io
import re
import shlex
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import hri
from hri.cli import main

TABLE = "k,w\na,2\nb,1\na,3\n"
PAIRS = "k,j\na,x\na,y\nb,x\nb,y\nc,z\n"
TEXT = "the cat sat\nthe dog sat\nthe end\n"
ZIPF = "k,w\n" + "".join(f"{key},{6000 // key}\n" for key in range(1, 400))
STREAM = np.random.default_rng(0).zipf(1.05, 40_000).astype(str).tolist()
RUSSIAN = "k,w\nМосква,5\nНовосибирск,1\n"

COUNT = "count t.csv --axis k --weight w --length 64 -o t.hri"
COUNT_PAIRS = "count pairs.csv --length 64 -o t.hri --axis j"
WORDS = "words t.txt --min-count 1 --length 64 -o w.hri"
QUERY = "query t.hri a"
A_IS_5 = [["a", "5"]]
THE_IS_3 = [["the", "3"]]


def case(name, command, advice, *ways, answer=A_IS_5, files=(), before=""):
    """`answer` is how the last command's rows start. A way may be a pair: the files that it changes, and its script."""
    return [
        pytest.param(dict(files), before, command, advice, way, answer, id=f"{name}, way {number}")
        for number, way in enumerate(ways, 1)
    ]


def reading(name, content, advice, *ways, options="", key="a", total="5"):
    """Advice on a table to count. A way is the options to count it with, or `{"t.csv": its mended content}`."""
    count = COUNT.replace(" --weight w", "") if "--weight" in options else COUNT
    scripts = [
        (way, f"{count} {options}; query t.hri {key}")
        if isinstance(way, dict)
        else f"{count} {options} {way}; query t.hri {key}"
        for way in ways
    ]
    return case(name, f"{count} {options}", advice, *scripts, answer=[[key, total]], files={"t.csv": content})


def option(name, wrong, advice, *right):
    """Advice on the options of `hri count`."""
    count = "count t.csv --weight w -o t.hri"
    return case(name, f"{count} {wrong}", advice, *(f"{count} {each}; {QUERY}" for each in right))


def zipped():
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("t.csv", TABLE)
    return buffer.getvalue()


def counter_of(pairs, **options):
    counter = hri.Counter(name="k", **options)
    counter.update(dict(pairs))
    return counter


MENDED = {"t.csv": TABLE}
SKIP = r"(--skip-bad-rows) leaves such rows out"

TABLES = [
    *reading("no number", TABLE + "a,n/k\n", r"Pass (--missing \S+) to skip such rows", r"\1"),
    *reading("a huge weight", TABLE + "a,1e999\n", r"Pass (--missing \S+) to skip", r"\1"),
    *reading("a dash for a weight", TABLE + "a,--x\n", r"Pass (--missing=\S+) to skip", r"\1"),
    *reading("a quote for a weight", TABLE + "a,don't know\n", r"Pass (--missing .+) to skip", r"\1"),
    *reading("a key like a gap", TABLE + "null,1\n", r"Pass (--missing \S+) to skip", r"\1"),
    *reading("a fraction", "k,w\na,4.5\na,0.5\n", r"Pass (--dtype \w+) to count", r"\1", options="--dtype int32"),
    *reading(
        "past int64", "k,w\na,1e19\n", r"Pass (--dtype \w+) to count", r"\1", options="--dtype int64", total="1e+19"
    ),
    *reading("past int16", "k,w\na,40000\n", r"Use (--dtype \w+)\.", r"\1", options="--dtype int16", total="40000"),
    *reading(
        "past float32",
        f"k,w\na,{2**24}\na,1\n",
        r"Use (--dtype \w+)\.",
        r"\1",
        options="--dtype float32",
        total="16777217",
    ),
    *reading("a point", 'k,w\na,"1,500"\n', r"Pass (--decimal \S) or", r"\1", total="1500"),
    *reading("a comma", 'k,w\na,"1,500"\n', r"or (--decimal \S) to name", r"\1", total="1.5"),
    *reading(
        "two marks",
        "k;w\na;2,5\na;2.5\n",
        "Write the whole column one way, and name its mark with --decimal",
        {"t.csv": "k;w\na;2,5\na;2,5\n"},
        options="--decimal ,",
    ),
    *reading("a gap", TABLE + "a,\n", "Fill it in", {"t.csv": TABLE + "a,0\n"}, options="--strict"),
    *reading("an open quote", TABLE + '"b,1\n', r"Close the quote.* pass (--quote \w+)", r"\1", MENDED),
    *reading("a stray quote", TABLE + '"b"c,1\n', r"double any quote.* pass (--quote \w+)", r"\1", MENDED),
    *reading(
        "quotes that swallow rows",
        'k,w,note\nb,1,"ditto\na,2,x\na,3,x\nb,1,ditto"\n',
        r"If quotes are plain text here, pass (--quote \w+)",
        r"\1",
    ),
    *reading(
        "a long row",
        TABLE + "b,c,1\n",
        f"Quote cells that hold the delimiter.*{SKIP}",
        r"\1",
        {"t.csv": TABLE + '"b,c",1\n'},
    ),
    *reading("a short row", TABLE + "b\n", f"Complete or remove the row.*{SKIP}", r"\1", MENDED),
    *reading("a rare delimiter", TABLE.replace(",", "~"), r"or pass (--delimiter) or", r"\1 '~'"),
    *reading("a NUL", TABLE + "b,1\n" * 200 + "b\0,1\n", f"Remove it.*{SKIP}", r"\1", MENDED),
    *reading("one name twice", "k,w,k\na,5,b\n", "Rename all but one", {"t.csv": "k,w,j\na,5,b\n"}),
    *reading("Windows-1252", "k,w\ncafé,5\n".encode("cp1252"), r"Pass (--encoding \w+) to confirm", r"\1", key="café"),
    *reading(
        "Cyrillic", RUSSIAN.encode("cp1251"), r"Pass (--encoding) .* such as (\w+) for Russian", r"\1 \2", key="Москва"
    ),
    *reading(
        "the wrong encoding",
        RUSSIAN.encode("cp1251"),
        r"Pass (--encoding) with the file's encoding",
        r"\1 cp1251",
        options="--encoding utf-8",
        key="Москва",
    ),
    *reading(
        "no encoding", TABLE, r"such as (\S+) or (\w+)\.", r"--encoding \1", r"--encoding \2", options="--encoding x"
    ),
    *reading(
        "UTF-16 that looks binary",
        RUSSIAN.encode("utf-16-le"),
        r"If it is text, pass (--encoding)",
        r"\1 utf-16",
        key="Москва",
    ),
    *reading("an archive", zipped(), "Unpack it first", MENDED),
    *reading(
        "a cut archive", gzip.compress(TABLE.encode())[:-9], "Get a new copy", {"t.csv": gzip.compress(TABLE.encode())}
    ),
    *reading("no record", '{"k": "a", "w": 5}\n[1]\n', f"Write each row as .*{SKIP}", r"\1"),
    *reading("broken JSON", '{"k": "a", "w": 5}\n{"k": \n{"k": "b", "w": 1}\n', f"Repair the record.*{SKIP}", r"\1"),
    *reading(
        "a field twice",
        '{"k": "a", "k": "b", "w": 5}\n',
        "Rename all but one",
        {"t.csv": '{"k": "a", "j": "b", "w": 5}\n'},
    ),
    *reading(
        "a nested weight", '{"k": "a", "w": [2, 3]}\n', "Give each row one value", {"t.csv": '{"k": "a", "w": 5}\n'}
    ),
    *case(
        "no header",
        COUNT,
        r"If that is not the header, .* or (--no-header)\.",
        rf"count t.csv \1 --axis 1 --weight 2 -o t.hri; {QUERY}",
        files={"t.csv": "a,2\nb,1\na,3\n"},
    ),
    *case(
        "two delimiters",
        "count t.csv --no-header --axis 1 -o t.hri",
        r"separated by .*(';').* Pass (--delimiter) to say which",
        r"count t.csv --no-header --axis 1 -o t.hri \2 \1; query t.hri a,b",
        files={"t.csv": "a,b;c\na,b;d\n"},
        answer=[["a,b", "2"]],
    ),
]

COUNTING = [
    *option("no axis", "", r"with (--axis) COLUMN", r"\1 k"),
    *option("a length", "--axis k --length 100", r"Use (\d+) or (\d+)\.", r"--axis k --length \1", r"--axis k:\2"),
    *option(
        "odd nonzeros",
        "--axis k --nonzeros 3",
        r"Use (\d) or (\d)\.",
        r"--axis k:64 --nonzeros \1",
        r"--axis k:64 --nonzeros \2",
    ),
    *case(
        "no room",
        "count t.csv --axis k:4 --weight w -o t.hri",
        r"length of at least (\d+), or fewer nonzeros",
        rf"count t.csv --axis k:\1 --weight w -o t.hri; {QUERY}",
        f"count t.csv --axis k:4 --nonzeros 2 --weight w -o t.hri; {QUERY}",
        files={"t.csv": "k,w\na,5\n"},
    ),
    *option(
        "a size",
        "--axis k --memory lots",
        r"such as ('\w+') or ('\w+')",
        r"--axis k --memory \1",
        r"--axis k --memory \2",
    ),
    *case(
        "little memory",
        "count t.csv --axis k --weight w --memory 32 -o t.hri",
        r"Give more, or fewer (--nonzeros)",
        f"count t.csv --axis k --weight w --memory 64 -o t.hri; {QUERY}",
        rf"count t.csv --axis k --weight w --memory 32 \1 2 -o t.hri; {QUERY}",
        files={"t.csv": "k,w\na,5\n"},
    ),
    *case(
        "memory beside an exact axis",
        "count pairs.csv --axis k:exact --axis j --memory 1MB -o t.hri",
        r"Use (--length)",
        r"count pairs.csv --axis k:exact --axis j \1 64 -o t.hri; query t.hri a x",
        answer=[["a", "x", "1"]],
    ),
    *case(
        "too many cells an element",
        "count wide.csv --axis a --axis b --axis c --axis d --length 64 --nonzeros 64 -o t.hri",
        r"fewer nonzeros, such as (--nonzeros \d+)\.",
        r"count wide.csv --axis a --axis b --axis c --axis d --length 16 \1 -o t.hri; "
        "query t.hri p q r s --no-interval",
        files={"wide.csv": "a,b,c,d\np,q,r,s\n"},
        answer=[["p", "q", "r", "s", "1"]],
    ),
    *case(
        "another's file",
        f"{COUNT} -o t.txt",
        "Give -o another name, or remove it first",
        f"{COUNT}; {QUERY}",
        ({"t.txt": None}, f"{COUNT} -o t.txt; query t.txt a"),
    ),
    *case("an input as output", f"{COUNT} -o t.csv", "Give -o another name", f"{COUNT}; {QUERY}"),
    *case("a folder as output", f"{COUNT} -o .", "Give -o the name of a file", f"{COUNT}; {QUERY}"),
    *case(
        "no such folder",
        f"{COUNT} -o new/t.hri",
        "Give -o a folder that you can write to",
        ({"new/other": ""}, f"{COUNT} -o new/t.hri; query new/t.hri a"),
    ),
    *case(
        "an update that differs",
        f"{COUNT} --update --dtype int32",
        "Leave that option out, or write another file",
        f"{COUNT} --update; {QUERY}",
        f"{COUNT} --update --dtype int32 -o u.hri; {COUNT} --update --dtype int32 -o u.hri; query u.hri a",
        before=COUNT,
        answer=[["a", "10"]],
    ),
    *case(
        "an update of a pipe",
        f"{COUNT} --update -o -",
        r"Write a new one, and use hri (\w+)",
        rf"{COUNT} -o new.hri; \1 t.hri new.hri -o t.hri; {QUERY}",
        before=COUNT,
        answer=[["a", "10"]],
    ),
    *case(
        "count into words",
        f"{COUNT} --update -o w.hri",
        r"Use hri (\w+) to update it",
        r"\1 t.txt --update -o w.hri; top w.hri -k 1",
        before=WORDS,
        answer=[["the", "6"]],
    ),
    *case(
        "words into counts",
        "words t.txt --update -o t.hri",
        r"Use hri (\w+) to update it",
        rf"\1 t.csv --update -o t.hri; {QUERY}",
        before=COUNT,
        answer=[["a", "10"]],
    ),
]

MERGING = [
    *case(
        "two lengths",
        "merge t.hri long.hri -o t.hri",
        r"hri (fold .*) makes the right one fit.* long.hri on the right",
        rf"\1 long.hri -o long.hri; merge t.hri long.hri -o t.hri; {QUERY}",
        before=f"{COUNT}; {COUNT} --length 256 -o long.hri",
        answer=[["a", "10"]],
    ),
    *case(
        "two lengths of one axis",
        "diff t.hri long.hri",
        r"hri (fold .*) makes the left one fit.* long.hri is on the left",
        r"\1 long.hri -o long.hri; diff t.hri long.hri --from t.csv -k 1",
        files={"t.csv": "k,to do\na,x\n"},
        before="count t.csv --axis k:128 --axis 'to do:64' -o t.hri; "
        "count t.csv --axis k:128 --axis 'to do:256' -o long.hri; "
        "count t.csv --update -o long.hri",
        answer=[["a", "x", "1", "2", "1"]],
    ),
    *case(
        "two lengths of words",
        "merge long.hri w.hri -o w.hri",
        r"hri (fold .*) makes the left one fit.* long.hri is on the left",
        r"\1 long.hri -o long.hri; merge long.hri w.hri -o w.hri; top w.hri -k 1",
        before=f"{WORDS}; {WORDS} --length 256 -o long.hri",
        answer=[["the", "6"]],
    ),
    *case(
        "axes in two orders",
        "merge t.hri u.hri -o t.hri",
        "Give both the same axes, in the same order",
        f"{COUNT_PAIRS} --axis k -o u.hri; merge t.hri u.hri -o t.hri; query t.hri x a",
        before=f"{COUNT_PAIRS} --axis k; count pairs.csv --length 64 --axis k --axis j -o u.hri",
        answer=[["x", "a", "2"]],
    ),
    *case(
        "one file twice",
        "merge t.hri ./t.hri -o u.hri",
        "Give it once",
        "merge t.hri -o u.hri; query u.hri a",
        before=COUNT,
    ),
    *case(
        "embeddings",
        "merge e.hri e.hri -o u.hri",
        "Merge what they were made from",
        "merge w.hri v.hri -o u.hri; embed u.hri --dimensions 2 -o e.hri; top e.hri -k 1",
        before=f"{WORDS}; {WORDS} -o v.hri; embed w.hri --dimensions 2 -o e.hri",
        answer=[["the", "6"]],
    ),
]

LIKE_A = [["b", "1"]]
CROWDED = "k,j\n" + "".join(f"{key},{key % 50}\n" for key in range(1000)) + "a,x\nb,x\n"
ASKING = [
    *case(
        "no keys", "query t.hri", r"give either keys or (--from) TABLE", QUERY, r"query t.hri \1 t.csv", before=COUNT
    ),
    *case("a confidence", f"{QUERY} --confidence 95", r"such as ([\d.]+),", rf"{QUERY} --confidence \1", before=COUNT),
    *case(
        "query of words",
        "query w.hri the",
        r"Use hri similar or hri (\w+)",
        r"\1 w.hri -k 1",
        before=WORDS,
        answer=THE_IS_3,
    ),
    *case(
        "decode of a counter",
        "query c.hri a --decode",
        "Leave them out",
        "query c.hri a",
        files={"c.hri": counter_of({"a": 5})},
    ),
    *case(
        "nothing tracked",
        "top t.hri",
        r"Give candidates with (--from) TABLE, or count with (--track)\.",
        r"top t.hri \1 t.csv",
        rf"{COUNT} \2 10; top t.hri",
        before=COUNT,
        answer=[["a", "5"], ["b", "1"]],
    ),
    *case(
        "few tracked",
        "top t.hri -k 3",
        r"For more, give candidates with (--from)\.",
        r"top t.hri -k 3 \1 t.csv",
        files={"t.csv": ZIPF},
        before=f"{COUNT} --length 65536 --track 2",
        answer=[["1", "6000"], ["2", "3000"], ["3", "2000"]],
    ),
    *case(
        "too few tracked",
        "top t.hri -k 16",
        r"Count again with (--track \d+) or more",
        rf"{COUNT} \1; top t.hri -k 16",
        files={"t.csv": "k,w\n" + "".join(f"{key},1\n" for key in STREAM)},
        before=f"{COUNT} --track 16",
        answer=[[key, str(count)] for key, count in Counter(STREAM).most_common(16)],
    ),
    *case(
        "a full counter",
        "top c.hri -k 3",
        r"Count again with a larger (--memory)",
        r"tally t.csv --by k --weight w \1 1MB -k 3",
        files={"t.csv": "k,w\n" + "".join(f"{key},{key}\n" for key in range(2000))},
        before="tally t.csv --by k --weight w --memory 1KiB -o c.hri",
        answer=[["1999", "1999"], ["1998", "1998"], ["1997", "1997"]],
    ),
    *case(
        "where with no column",
        "top t.hri --where z",
        r"takes COLUMN=KEY, for one of (\w+),",
        r"top t.hri --where \1=z",
        before=f"{COUNT_PAIRS} --axis k --track 10",
        answer=[["z", "c", "1"]],
    ),
    *case(
        "where twice",
        "top t.hri --where j=z --where j=x",
        "Give it one key",
        "top t.hri --where j=z",
        before=f"{COUNT_PAIRS} --axis k --track 10",
        answer=[["z", "c", "1"]],
    ),
    *case("where everywhere", "top t.hri --where k=a", r"Use hri (\w+)", r"\1 t.hri a", before=COUNT),
    *case(
        "two kinds",
        "diff t.hri w.hri",
        "Give two sketches",
        "diff t.hri t.hri --from t.csv -k 1",
        before=f"{COUNT}; {WORDS}",
        answer=[["a", "5", "5", "0"]],
    ),
    *case(
        "similar on one axis",
        "similar t.hri a",
        r"Count with a second (--axis)",
        r"count pairs.csv --axis k:exact \1 j -o t.hri; similar t.hri a -k 1",
        before="count pairs.csv --axis k:exact -o t.hri",
        answer=LIKE_A,
    ),
    *case(
        "similar on a hashed axis",
        "similar t.hri a",
        r"Give candidates with (--from) TABLE, or count with (--axis) COLUMN(:exact)",
        r"similar t.hri a -k 1 \1 pairs.csv",
        r"count pairs.csv \2 k\3 --axis j -o t.hri; similar t.hri a -k 1",
        before="count pairs.csv --axis k --axis j -o t.hri",
        answer=LIKE_A,
    ),
    *case(
        "similar on the wrong axis",
        "similar t.hri a",
        r"Check its spelling and (--axis)",
        r"similar t.hri a \1 k -k 1",
        before=f"{COUNT_PAIRS}:exact --axis k:exact",
        answer=LIKE_A,
    ),
    *case(
        "crosstalk",
        "similar t.hri a --from t.csv",
        r"Make axis 0 .* exact, or much longer",
        "count t.csv --axis k:exact --axis j:exact -o t.hri; similar t.hri a --from t.csv -k 1",
        "count t.csv --axis k:16384 --axis j:exact -o t.hri; similar t.hri a --from t.csv -k 1",
        files={"t.csv": CROWDED},
        before="count t.csv --axis k:64 --axis j:exact -o t.hri",
        answer=[["b"]],
    ),
]

THAI = "แมวนั่งบนเสื่อแมวกินปลา\n"
ON_WORDS = [
    *case(
        "no vectors",
        "words t.txt --min-count 4 -o w.hri",
        r"Add text with (--update), or build it with a lower (--min-count)",
        r"words t.txt \1 -o w.hri; top w.hri -k 1",
        r"words t.txt \2 3 -o w.hri; words t.txt --update -o w.hri; top w.hri -k 1",
        answer=[["the", "6"]],
    ),
    *case(
        "too many dimensions",
        "embed w.hri -o e.hri",
        r"Pass (--dimensions \d+) or fewer",
        r"embed w.hri -o e.hri \1; top e.hri -k 1",
        before=WORDS,
        answer=THE_IS_3,
    ),
    *case(
        "a word with two weights",
        f"{WORDS} --word-weights t.csv",
        "Keep one",
        ({"t.csv": "word,weight\nthe,2\n"}, f"{WORDS} --word-weights t.csv; top w.hri -k 1"),
        files={"t.csv": "word,weight\nthe,2\nthe,3\n"},
        answer=THE_IS_3,
    ),
    *case(
        "text with no spaces",
        WORDS,
        r"give hri words spaced text and (--tokens)",
        ({"t.txt": "แมว นั่ง บน เสื่อ แมว กิน ปลา\n"}, rf"{WORDS} \1; top w.hri -k 1"),
        files={"t.txt": THAI},
        answer=[["แมว", "2"]],
    ),
]


def write(files):
    for name, content in files.items():
        path = Path(name)
        path.parent.mkdir(exist_ok=True)
        if content is None:
            path.unlink()
        elif isinstance(content, hri.Counter):
            content.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)


@pytest.mark.parametrize(
    ("files", "before", "command", "advice", "way", "answer"), [*TABLES, *COUNTING, *MERGING, *ASKING, *ON_WORDS]
)
def test_following_the_advice_gives_the_right_answer(
    tmp_path, monkeypatch, capsys, files, before, command, advice, way, answer
):
    def run(script):
        """The worst status of some commands, what the last one printed, and all their messages."""
        statuses, out, messages = [0], "", ""
        for line in filter(None, script.split("; ")):
            statuses.append(main(shlex.split(line)))
            out, err = capsys.readouterr()
            messages += err
        return max(statuses), out, messages

    monkeypatch.chdir(tmp_path)
    write({"t.csv": TABLE, "pairs.csv": PAIRS, "t.txt": TEXT} | files)
    assert run(before)[0] == 0
    _, _, message = run(command)
    said = re.search(advice, message)
    assert said, message
    assert not re.search(r"\w=['\d]|\w\(", message), "this is advice for Python"

    changes, script = way if isinstance(way, tuple) else ({}, way)
    write(changes)
    status, out, messages = run(said.expand(script))
    assert status == 0, messages
    assert all(
        line.startswith(("hri: warning: skipped 1 ", "hri: these counts are exact")) for line in messages.splitlines()
    )
    rows = [line.split("\t") for line in out.splitlines()[1:]]
    assert [row[: len(answer[0])] for row in rows[: len(answer)]] == answer
