"""The real data, from the folder that HRI_DATA names. `docs/data.md` says where to get it."""

import csv
import lzma
import os
from functools import cache
from itertools import islice
from pathlib import Path

import pandas as pd

import hri


class Missing(Exception):
    pass


def path(name):
    found = Path(os.environ.get("HRI_DATA", "data")) / name
    if not found.exists():
        raise Missing(f"{name} is not in the folder HRI_DATA: see docs/data.md")
    return found


def table(name):
    return pd.read_csv(path(name), sep="\t", quoting=csv.QUOTE_NONE, keep_default_na=False, na_values={"tailnum": "NA"})


def wikipedia_lines():
    with lzma.open(path("wikipedia.txt.xz"), "rt", encoding="utf-8") as lines:
        yield from lines


@cache
def wikipedia_words(count):
    return list(islice((word for line in wikipedia_lines() for word in hri.tokenize(line)), count))


def wikipedia_file(run):
    target = run.scratch / "wikipedia.txt"
    if not target.exists():
        with target.open("w", encoding="utf-8") as file:
            file.writelines(islice(wikipedia_lines(), run.pick(None, 8000)))
    return target


def flights_file(run, copies):
    target = run.scratch / f"flights-{copies}.csv"
    if not target.exists():
        header, _, rows = lzma.decompress(path("flights.tsv.xz").read_bytes()).replace(b"\t", b",").partition(b"\n")
        with target.open("wb") as file:
            file.writelines([header + b"\n", *[rows] * copies])
    return target
