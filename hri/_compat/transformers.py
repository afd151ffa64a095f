"""The transformers of scikit-learn, as earlier releases pickled them."""

import inspect
from typing import Any

from hri._compat.key_rule import KEY_RULE, OLD_KEY_RULE


class KeepsItsRules:
    """A base of the transformers, which stands before scikit-learn's.

    A model is tied to the features that it was trained on. So a transformer from a pickle of format 1 keeps that
    format's rules for nested keys, tokens and Arrow tables, and hands them on to its clones and its pickles.
    """

    _rules = KEY_RULE

    @property
    def _has_old_rules(self) -> bool:
        return self._rules == OLD_KEY_RULE

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_rules": self._rules}  # type: ignore[misc, operator]

    def __setstate__(self, state: dict[str, Any]) -> None:
        parameters = inspect.signature(type(self)).parameters.values()  # An older pickle lacks the newer ones.
        defaults = {each.name: each.default for each in parameters if each.default is not each.empty}
        state = defaults | {"_rules": OLD_KEY_RULE} | state
        if state["_rules"] == KEY_RULE:
            del state["_rules"]
        super().__setstate__(state)  # type: ignore[misc]

    def __sklearn_clone__(self) -> Any:
        clone = super().__sklearn_clone__()  # type: ignore[misc]
        if self._has_old_rules:
            clone._rules = self._rules
        return clone


class Pickled:
    """This stands in for each of the private classes in which a released pickle holds what was learned."""

    def __setstate__(self, state: Any) -> None:
        self.state = state


def learned_data(learned: Pickled | dict[str, Any]) -> dict[str, Any]:
    """What a pickled transformer had learned, as today's plain data."""
    if not isinstance(learned, Pickled):
        return learned
    options, counts, telling = (learned.state[name] for name in ("options", "_counts", "_telling"))
    return {"options": options.state, "counts": counts and _counts(counts.state), "telling": telling and telling.state}


def _counts(state: tuple[int, bytes] | dict[str, Any]) -> dict[str, Any]:
    if isinstance(state, tuple):
        return {"rows": state[0], "cells": state[1]}
    by_class = {"capacity": state["_capacity"], "totals": state["totals"], "candidates": state["_candidates"]}
    return _counts(state["counts"].state) | by_class


Learned = FitOptions = RowCounts = ClassCounts = TellingFeatures = Pickled
