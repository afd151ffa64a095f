"""The form of a case of advice to a Python programmer, and its check."""

import ast
import re
import warnings

import pytest


def case(mistake, advice, *ways, answer):
    """A call that raises or warns, a pattern for its advice, and a function for each way to follow that.

    A way is given each group of the pattern, as Python would read it if it were pasted into a call.
    """
    name = " ".join(re.findall(r"[A-Za-z_]{2,}", advice))[:60]
    return [
        pytest.param(mistake, advice, way, answer, id=f"{name}, way {number}") for number, way in enumerate(ways, 1)
    ]


def each_of(cases):
    return pytest.mark.parametrize(("mistake", "advice", "way", "answer"), cases)


def pasted(text):
    """`64` is that number, and `dtype='int32'` is a dict of keywords."""
    call = ast.parse(f"call({text})", mode="eval").body
    if call.keywords:
        return {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
    return ast.literal_eval(text)


def follow(mistake, advice, way):
    """Make the mistake, and return what comes of following its advice, which must not warn."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        with pytest.raises(Exception) as caught:
            mistake()
        message = str(caught.value.args[0])
        said = re.search(advice, message)
        assert said, message
        assert not re.search(r" --[a-z]", message), "this is advice for the command line"
        return way(*map(pasted, said.groups()))


def added(target, *keys, **options):
    target.add(*keys, **options)
    return target


def with_table(target, table, *weight, **options):
    target.add_table(table, *weight, **options)
    return target
