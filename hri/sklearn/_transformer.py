"""A transformer that is also a sum of its rows: it merges, and is saved with no pickle."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import nullcontext, suppress
from copy import deepcopy
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin, clone

from hri._input.keys import XXH3, key_from_json, key_to_json, plain
from hri._storage.format import Record, Tensor, json_tensor, tensor_json
from hri._storage.kinds import KINDS, Mergeable
from hri._util.memory import bytes_in
from hri._util.messages import BAD_VALUE, brief, differ, incompatible
from hri._util.transactions import one_call
from hri._util.typing import Array, Spec

if TYPE_CHECKING:
    from typing_extensions import Self

_OUTPUT = "_sklearn_output_config"  # This is where `set_output` keeps its choice.
_CONTAINERS: dict[str, Any] = {"tuple": tuple, "dict": dict}


def _to_json(value: Any, path: str, tensors: dict[str, Tensor] | None) -> Any:
    """Plain data as JSON, which names whatever type JSON lacks. Arrays of numbers go into any `tensors`."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "uif" and tensors is not None:
        tensors[path] = value
        return {"tensor": path}
    if isinstance(value, np.generic) and value.dtype.kind != "M":
        value = value.item()
    if isinstance(value, bool | int | float | str | None):
        return value
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    if isinstance(value, Mapping):
        if all(isinstance(name, str) for name in value):
            return {"dict": {name: _to_json(each, f"{path}.{name}", tensors) for name, each in value.items()}}
        return {"dict": [[_to_json(each, path, None) for each in pair] for pair in value.items()]}
    if hasattr(value, "__len__") and not isinstance(value, bytes) and not callable(value):
        items = [
            _to_json(each, path, None)
            for each in (sorted(value, key=repr) if isinstance(value, set | frozenset) else value)
        ]
        return {"tuple": items} if isinstance(value, tuple) else items
    with suppress(*BAD_VALUE):
        XXH3.code(value)
        return {"key": key_to_json(plain(value))}
    raise TypeError(
        f"{path} holds {'a function' if callable(value) else brief(value)}, which cannot be saved or sent, since "
        "loading runs no code. Give it a plain value, and prepare the rows beforehand; or use pickle."
    )


def _from_json(value: Any, tensors: Mapping[str, Array]) -> Any:
    if isinstance(value, list):
        return [_from_json(each, tensors) for each in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "tensor":
        return np.array(tensors[content])  # The file may be mapped, and a fit may go on.
    if kind == "range":
        return range(*content)
    if kind == "key":
        return key_from_json(content)
    return _CONTAINERS[kind](
        _from_json(list(map(list, content.items())) if isinstance(content, dict) else content, tensors)
    )


class _PlainPickles(Mergeable):
    """scikit-learn pickles through its bases, and a transformer's pickle may hold functions, which a file may not."""

    def __getstate__(self) -> Any:
        return dict(vars(self))

    def __setstate__(self, state: Any) -> None:
        self.__dict__.update(state)


class Transformer(TransformerMixin, BaseEstimator, _PlainPickles):  # type: ignore[misc]
    """A subclass says what it has fitted, as plain data, and how two fits add up."""

    _KIND: ClassVar[str]
    _state: Any = SimpleNamespace(origin={}, lock=nullcontext())

    def _fitted_data(self) -> dict[str, Any]:
        raise NotImplementedError

    def _take_fitted_data(self, data: dict[str, Any]) -> None:
        raise NotImplementedError

    def _add_fit(self, other: Self) -> None:
        """Add another's fit to this one's, or raise and change nothing. Their parameters are equal."""
        raise NotImplementedError

    def _forget(self, *names: str) -> None:
        for name in names:
            self.__dict__.pop(name, None)

    def _plain_params(self) -> dict[str, Any]:
        params = self.get_params(deep=False)
        return params | ({"dtype": np.dtype(params["dtype"]).name} if "dtype" in params else {})

    @property
    def spec(self) -> Spec:
        """All that a worker needs to make an unfitted, compatible transformer, ready for JSON."""
        if type(self) is not KINDS[self._KIND].cls:
            raise TypeError(f"{type(self).__name__} is a subclass, which a file cannot name. Use pickle.")
        return {"kind": self._KIND} | {
            name: _to_json(value, name, None) for name, value in self._plain_params().items()
        }

    def _full_spec(self) -> Spec:
        return self.spec | {
            name: _to_json(vars(self)[name], name, None) for name in ("_rules", _OUTPUT) if name in vars(self)
        }

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> Self:
        """An unfitted transformer that can be added to any other of this `spec`.

        Examples:
            >>> from hri.sklearn import RandomIndexer
            >>> RandomIndexer.from_spec(RandomIndexer(1024, seed=7).spec)
            RandomIndexer(n_features=1024, seed=7)
        """
        if not isinstance(spec, Mapping) or spec.get("kind") != cls._KIND:
            raise ValueError(f"expected the spec of {KINDS[cls._KIND].noun}, got {brief(spec)}.")
        params = {name: _from_json(value, {}) for name, value in spec.items() if name != "kind"}
        private = {name: params.pop(name) for name in ("_rules", _OUTPUT) if name in params}
        made = cls(**params | ({"dtype": np.dtype(params["dtype"]).type} if "dtype" in params else {}))
        made.__dict__.update(private)
        return made

    def empty_like(self) -> Self:
        """An unfitted one with the same parameters, as `sklearn.clone` gives.

        Examples:
            >>> from hri.sklearn import RandomIndexer
            >>> RandomIndexer(1024, weighting="idf").fit([["tea"]]).empty_like()
            RandomIndexer(n_features=1024, weighting='idf')
        """
        return clone(self)

    def copy(self) -> Self:
        """An equal transformer that can go on fitting apart from this one.

        Examples:
            >>> from hri.sklearn import HashedTargetEncoder
            >>> encoder = HashedTargetEncoder(smooth=0).fit([["tea"], ["jam"]], [1, 0])
            >>> trial = encoder.copy().partial_fit([["tea"]], [0])
            >>> trial.transform([["tea"]]).tolist(), encoder.transform([["tea"]]).tolist()
            ([[0.5, 2.0]], [[1.0, 1.0]])
        """
        return deepcopy(self)

    def _to_record(self) -> Record[Tensor]:
        tensors: dict[str, Tensor] = {"spec": json_tensor(self._full_spec())}
        tensors["fitted"] = json_tensor(_to_json(self._fitted_data(), "fitted", tensors))
        return Record({"kind": self._KIND}, tensors)

    def _restore(self, record: Record[Array]) -> None:
        self.__dict__.update(vars(self.from_spec(tensor_json(record.tensors["spec"]))))
        self._take_fitted_data(_from_json(tensor_json(record.tensors["fitted"]), record.tensors))

    def _fill(self, part: Any) -> None:
        self.partial_fit(*(part if type(part) is tuple else [part]))

    def _comparable_params(self) -> dict[str, Any]:
        def comparable(name: str, value: Any) -> Any:
            if name == "memory":
                return bytes_in(value)
            if isinstance(value, str | bytes) or callable(value) or not hasattr(value, "__len__"):
                return (value, isinstance(value, float)) if name == "min_df" else value
            return frozenset(value) if name == "stop_words" else [comparable("", each) for each in value]

        return {name: comparable(name, value) for name, value in self._plain_params().items()}

    def __iadd__(self, other: Self) -> Self:
        if not isinstance(other, Transformer):
            return NotImplemented
        opening = "cannot add these transformers: they have"
        if type(self) is not type(other):
            raise incompatible(opening, differ("the class", type(self).__name__, type(other).__name__))
        theirs = other._comparable_params()
        for name, value in self._comparable_params().items():
            if value != theirs[name]:
                raise incompatible(
                    opening, differ(name, getattr(self, name), getattr(other, name), "Fit clones of one.")
                )
        with one_call():
            self._add_fit(other)
        return self

    def __add__(self, other: Self) -> Self:
        """The transformer that one fit on the rows of both would have given."""
        if not isinstance(other, Transformer):
            return NotImplemented
        return self.empty_like().__iadd__(self).__iadd__(other)
