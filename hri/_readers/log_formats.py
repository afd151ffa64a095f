"""Apache's `LogFormat` and nginx's `log_format`, as a pattern for the standard reader and as steps for the scanner."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hri._kernel import common
from hri._util.messages import Fault, Phrase, Setting
from hri._util.typing import Int64s

_COMMON = '%h %l %u %t "%r" %>s %b'
_COMBINED = _COMMON + ' "%{Referer}i" "%{User-Agent}i"'
NAMED = {"common": _COMMON, "combined": _COMBINED, "vhost_combined": f"%v:%p {_COMBINED}"}
LINE = "line"


class Kind(Enum):
    """What a field may hold, where no quotes or brackets enclose it."""

    HOST = auto()  # an address or a name
    USER = auto()  # words
    DIGITS = auto()
    SIZE = auto()  # digits, or a dash for 0
    WORD = auto()
    PATH = auto()  # a word that may be empty
    LIST = auto()  # words with commas between them
    TEXT = auto()  # anything, if it stands last or something other than a space ends it
    REQUEST = auto()


class Field(NamedTuple):
    """`name` is its column's, if no other field has a better claim to that. `own` is what the server calls it."""

    name: str
    kind: Kind = Kind.WORD
    own: str = ""
    spaces: int = 0
    is_second_choice: bool = False


_APACHE = {
    "h": Field("host", Kind.HOST),
    "a": Field("host", Kind.HOST, "client", is_second_choice=True),
    "A": Field("server_address"),
    "l": Field("ident"),
    "u": Field("user", Kind.USER),
    "r": Field("request", Kind.REQUEST, spaces=2),
    "m": Field("method"),
    "U": Field("page", Kind.PATH),
    "q": Field("query", Kind.PATH),
    "H": Field("protocol"),
    "s": Field("status", Kind.DIGITS),
    "b": Field("bytes", Kind.SIZE),
    "B": Field("bytes", Kind.SIZE),
    "O": Field("bytes", Kind.SIZE, "bytes_sent", is_second_choice=True),
    "I": Field("bytes_received", Kind.SIZE),
    "S": Field("bytes_transferred", Kind.SIZE),
    "D": Field("microseconds", Kind.DIGITS),
    "T": Field("seconds"),
    "^FB": Field("first_byte", Kind.DIGITS),
    "v": Field("vhost"),
    "V": Field("vhost", own="server_name", is_second_choice=True),
    "p": Field("port", Kind.DIGITS),
    "P": Field("pid"),
    "f": Field("filename"),
    "k": Field("keepalives", Kind.DIGITS),
    "L": Field("log_id"),
    "R": Field("handler"),
    "X": Field("connection"),
}
# These directives take a name in braces, and their columns have it after this prefix.
_APACHE_PREFIXES = {
    "i": "",
    "e": "",
    "n": "",
    "x": "",
    "c": "",
    "o": "sent_",
    "C": "cookie_",
    "^ti": "",
    "^to": "sent_",
}
_APACHE_UNITS = {"ms": "milliseconds", "us": "microseconds", "s": "seconds"}
_APACHE_DIRECTIVE = re.compile(r"%U%q|%[<>]?(?:!?\d{3}(?:,\d{3})*)?[<>]?(?:\{([^}]*)\})?[<>]?(\^..|.|$)")
_HEADERS = {
    "user_agent": Field("agent", Kind.TEXT, "user_agent"),
    "host": Field("vhost", own="http_host", is_second_choice=True),
    "x_forwarded_for": Field("x_forwarded_for", Kind.LIST),
}
_NGINX = {
    "remote_addr": _APACHE["h"],
    "remote_user": _APACHE["u"],
    "time_local": Field("time", Kind.TEXT, spaces=1),
    "time_iso8601": Field("time"),
    "msec": Field("time", is_second_choice=True),
    "request": _APACHE["r"],
    "request_method": _APACHE["m"],
    "request_uri": Field("path", Kind.PATH),
    "uri": _APACHE["U"],
    "server_protocol": _APACHE["H"],
    "status": _APACHE["s"],
    "body_bytes_sent": _APACHE["b"],
    "bytes_sent": _APACHE["O"],
    "host": Field("vhost"),
    "server_name": _APACHE["V"],
    "server_port": _APACHE["p"],
    "remote_port": Field("remote_port", Kind.DIGITS),
    "args": _APACHE["q"],
    "query_string": _APACHE["q"],
}
_NGINX_VARIABLE = re.compile(r"\$uri\$is_args\$(?:args|query_string)|\$(\w+)|\$\{(\w+)\}", re.ASCII)

_QUOTED = r'[^"\\]*(?:\\.[^"\\]*)*'
_REQUEST = re.compile(r"([^ ]+) (.*?)(?: HTTP/[0-9.]+)?")
_ADDRESS = re.compile(r"\d+(\.\d+){3}(:\d+)?,?|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*,?")
_NAME_BEFORE_A_HOST = re.compile(r"[^:]*[^:0-9a-fA-F.\[][^:]*:(?!\d+\Z)")  # grep puts a file's name there.


def _refusal(cause: str, fix: str) -> ValueError:
    return ValueError(Fault(Phrase("{} {}", Setting("log"), cause), fix))


# From a server's words to fields and the fixed texts between them


def _unwrapped(text: str) -> str:
    """The format itself, out of a line of the server's configuration or out of its quotes."""
    is_quoted = text.startswith("'") or (text.startswith('"') and '\\"' in text)
    if is_quoted or re.match(r"\s*(LogFormat|log_format)\s", text):
        try:
            words = shlex.split(text.replace("\\\n", "").strip().removesuffix(";"))
        except ValueError:
            raise _refusal("has a quote that is never closed.", "Copy all of the server's line.") from None
        if words[0] == "LogFormat":
            words = words[1:2]
        elif words[0] == "log_format":
            words = [word for word in words[2:] if not word.startswith("escape=")]
        text = "".join(words)
    return text.replace('\\"', '"').replace("\\t", "\t")


def _header(name: str) -> Field:
    return _HEADERS.get(name, Field(name, Kind.TEXT))


def _of_apache(match: re.Match[str]) -> Sequence[Field | str]:
    argument, letter = match.groups()
    name = re.sub(r"\W", "_", argument or "").lower()
    if match[0] == "%U%q":
        return [Field("path", Kind.PATH)]
    if letter == "%":
        return ["%"]
    if letter == "t" and name in ("", "begin", "end"):
        return ["[", Field("time", Kind.TEXT), "]"]
    if letter == "t":
        spaces = len(argument.split()) - 1
        return [Field("time", Kind.TEXT if spaces else Kind.WORD, spaces=spaces, is_second_choice=True)]
    if letter == "T" and name in _APACHE_UNITS:
        return [Field(_APACHE_UNITS[name])]
    if letter in _APACHE_PREFIXES and name:
        return [_header(name) if letter == "i" else Field(_APACHE_PREFIXES[letter] + name, Kind.TEXT)]
    if letter in _APACHE:
        return [_APACHE[letter]]
    raise _refusal(f"has the unknown directive {match[0]!r}.", "Check it against the server's LogFormat line.")


def _of_nginx(match: re.Match[str]) -> Sequence[Field | str]:
    """A configuration may define variables of its own, so none is unknown."""
    name = (match[1] or match[2] or "request_uri").lower()
    if name in _NGINX:
        field = _NGINX[name]
    elif name.startswith("http_"):
        field = _header(name.removeprefix("http_"))
    else:
        field = Field(name, Kind.LIST if name.startswith("upstream_") or "forwarded" in name else Kind.TEXT)
    return [field._replace(own=name)]


def _parsed(text: str) -> tuple[list[Field], list[str]]:
    """The fields, and the texts around them, of which there is one more."""
    is_nginx = bool(_NGINX_VARIABLE.search(text))
    fields: list[Field] = []
    texts, end = [""], 0
    for match in (_NGINX_VARIABLE if is_nginx else _APACHE_DIRECTIVE).finditer(text):
        for part in (text[end : match.start()], *(_of_nginx if is_nginx else _of_apache)(match)):
            if isinstance(part, str):
                texts[-1] += part
            else:
                fields.append(part)
                texts.append("")
        end = match.end()
    texts[-1] += text[end:]
    if not fields:
        fix = f"Give {', '.join(NAMED)}, or the server's own line: Apache's LogFormat or nginx's log_format."
        raise _refusal(f"got {text!r}, which is no format's name and has no fields.", fix)
    if re.search(r"[\n\r\0]|\\n", text):
        raise _refusal("has a line break, and a row must be one line.", "Take it out.")
    return fields, texts


# How each field ends


class Shape(NamedTuple):
    """A field's pattern, and the same in the terms of the kernel's `scan_log`."""

    pattern: str
    code: int
    stop: str = " "
    barred: str = " "
    spaces: int = 0


def up_to(stop: str, barred: str, spaces: int = 0) -> Shape:
    return Shape(f"(?:[^ ]* +){{{spaces}}}[^{re.escape(stop + barred)}]*", common.UP_TO, stop, barred, spaces)


def _shape(field: Field, before: str, after: str, is_last: bool) -> Shape:
    """No field may take in its neighbour, since every later one would then be shifted."""
    kind, stop = field.kind, after[:1] or " "
    if kind in (Kind.DIGITS, Kind.SIZE):
        return Shape("[0-9]+|-", common.DIGITS if kind is Kind.DIGITS else common.SIZE)
    if kind is Kind.HOST:
        return Shape("[^ ,]+?" if stop == ":" else f"[^ ,{re.escape(stop)}]+", common.HOST, stop)
    if stop == '"' and before.endswith('"'):
        return Shape(_QUOTED, common.QUOTED)
    if stop == "]" and before.endswith("["):
        return up_to("]", "[")
    if stop == "\t" or (is_last and not after and before.endswith("\t")):
        return up_to("\t", "\t")
    if kind is Kind.USER and after.startswith(" ["):
        return Shape(r"[^ ]+(?: [^ \[][^ ]*)*?", common.WORD)
    if kind is Kind.LIST and stop == " ":
        return Shape("[^ ]*[^ ,](?:(?:, | : )[^ ]*[^ ,])*?", common.WORD)
    if kind in (Kind.WORD, Kind.USER):
        return Shape(f"[^ {re.escape(stop)}]+(?<!,)", common.WORD, stop)
    if kind is Kind.PATH:
        return up_to(stop, " ")
    if is_last and not after and field.name in ("agent", "referer", "request"):
        return up_to("\n", "\n")
    return up_to(stop, stop, field.spaces if stop == " " else 0)


def _shapes(fields: list[Field], texts: list[str]) -> Iterator[Shape]:
    for number, (field, (before, after)) in enumerate(zip(fields, pairwise(texts), strict=True)):
        is_last = number == len(fields) - 1
        if not (after or is_last):
            if fields[number + 1].name not in ("path", "page"):
                cause = f"has nothing between {field.name} and {fields[number + 1].name}, so they cannot be told apart."
                raise _refusal(cause, "Write one field in place of both.")
            after = "/"
        yield _shape(field, before, after, is_last)


# Columns


class Place(NamedTuple):
    """Where a column is in a line: in which field, and which `part` of that, of `PARTS`."""

    field: int
    part: str = "all"


PARTS = ("all", "method", "path", "page")
_UNLISTED = ("ident", "request")


def _places(fields: Sequence[Field]) -> tuple[dict[str, Place], dict[str, Place]]:
    """The columns, and other names that are understood. Of fields with one name, the later ones get a number."""
    places: dict[str, Place] = {}
    for number, field in sorted(enumerate(fields), key=lambda each: each[1].is_second_choice):
        choices = (field.name, field.own or field.name, *(f"{field.name}_{copy}" for copy in range(2, len(fields) + 1)))
        places[next(name for name in choices if name not in places)] = Place(number)
    if request := places.get("request"):
        places = {part: request._replace(part=part) for part in ("method", "path")} | places
    columns = dict(sorted(places.items(), key=lambda item: item[1].field))
    if path := columns.get("path"):
        columns.setdefault("page", path._replace(part="page"))
    others = {field.own: Place(number) for number, field in enumerate(fields) if field.own}
    return {name: place for name, place in columns.items() if name not in _UNLISTED}, others | columns


class Steps(NamedTuple):
    """The arguments of the kernel's `scan_log`."""

    steps: Int64s
    literals: bytes
    line_column: int


def steps_of(
    shapes: Sequence[Shape], texts: Sequence[str], wanted: Sequence[Place | None], requests: Sequence[int] = ()
) -> Steps | None:
    """Steps that find each of the distinct `wanted` places, of which None is the whole line.

    `texts` come before, between and after the fields. There are no steps if a field ends at a byte outside ASCII.
    """
    if not all(shape.stop.isascii() for shape in shapes):
        return None
    literals = [text.encode("utf-8", "surrogatepass") for text in (*texts[:-1], texts[-1] + "\n")]
    starts, rows = np.cumsum([0, *map(len, literals)]), []
    for number, shape in enumerate([Shape("", common.EMPTY), *shapes], -1):
        places = [Place(number, part) for part in PARTS]
        ending = shape.code, ord(shape.stop), ord(shape.barred), shape.spaces
        columns = [wanted.index(place) if place in wanted else -1 for place in places]
        rows.append([*ending, starts[number + 1], len(literals[number + 1]), number in requests, *columns])
    steps = np.array(rows if texts[0] else rows[1:], np.int64)
    return Steps(steps, b"".join(literals) + bytes(common.PADDING), wanted.index(None) if None in wanted else -1)


@dataclass(frozen=True)
class LogFormat:
    """A value of `log`. `places` has all the `columns`, and some other names."""

    fields: Sequence[Field]
    texts: Sequence[str]
    shapes: Sequence[Shape]
    pattern: re.Pattern[str]
    columns: tuple[str, ...]
    places: Mapping[str, Place]

    def steps(self, wanted: Sequence[Place | None]) -> Steps | None:
        requests = [number for number, field in enumerate(self.fields) if field.kind is Kind.REQUEST]
        return steps_of(self.shapes, self.texts, wanted, requests)

    def cells(self, line: str, wanted: Sequence[Place | None]) -> list[str] | None:
        """The wanted cells of a line, or None if it is not in this format."""
        if not (match := self.pattern.fullmatch(line)) or self._is_shifted(values := match.groups()):
            return None
        return [line if place is None else self._part(values[place.field], place) for place in wanted]

    def _part(self, value: str, place: Place) -> str:
        kind = self.fields[place.field].kind
        if place.part == "all":
            return "0" if kind is Kind.SIZE and value == "-" else value
        if kind is Kind.REQUEST:  # A client may have sent anything, or nothing.
            value = request[1 if place.part == "method" else 2] if (request := _REQUEST.fullmatch(value)) else ""
        return value.partition("?")[0] if place.part == "page" else value

    def _is_shifted(self, values: Sequence[str]) -> bool:
        """Whether something stands before the client, and a user's name, which may hold spaces, has taken the rest."""
        for field, shape, value in zip(self.fields, self.shapes, values, strict=False):
            if field.kind is Kind.HOST and ":" in value and _NAME_BEFORE_A_HOST.match(value):
                return True
            if field.kind is Kind.USER and shape.code == common.WORD and " " in value:
                ident = values[self.places["ident"].field] if "ident" in self.places else "-"
                words = value.split(" ")
                if "-" in (words[0], words[-1]) or (ident != "-" and "-" in words):
                    return True
                if any(map(_ADDRESS.fullmatch, [ident, *words[:-1]])):
                    return True
        return False


@cache
def log_format(text: str) -> LogFormat:
    """Or a `ValueError`. A line in a named format may go on, since servers are often set to log more."""
    fields, texts = _parsed(NAMED.get(text) or _unwrapped(text))
    shapes = list(_shapes(fields, texts))
    if text in NAMED:
        shapes, texts = [*shapes, Shape("(?: .*)?", common.TAIL)], [*texts, ""]
    groups = (f"({shape.pattern}){re.escape(after)}" for shape, after in zip(shapes, texts[1:], strict=True))
    columns, places = _places(fields)
    return LogFormat(fields, texts, shapes, re.compile(re.escape(texts[0]) + "".join(groups)), tuple(columns), places)


def format_that_fits(line: str) -> str | None:
    """A value of `log` to suggest for a line, if it is in a named format, or in one that has something before it."""
    starts = ("%v %h", "%f:%h", "%{X-Forwarded-For}i", "%{%b %d %T}t %v %{tag}e %h", "%{stamp}e %v %{tag}e %h")
    ends = (_COMBINED, _COMBINED + ' "%{X-Forwarded-For}i"', _COMMON)
    others = (start + end.removeprefix("%h") for start in starts for end in ends)
    candidates = ("combined", "common", "vhost_combined", *others)
    return next((each for each in candidates if log_format(each).cells(line, ()) is not None), None)
