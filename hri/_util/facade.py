"""How the package reaches the working object behind a public one.

A public class checks its arguments and delegates to a *core*. Other modules ask for that core, and
use its interface. The method is a dunder, so that it adds no name to what users may rely on.
"""

from typing import Protocol, TypeVar, runtime_checkable

Core_co = TypeVar("Core_co", covariant=True)


@runtime_checkable
class Facade(Protocol[Core_co]):
    def __hri_core__(self) -> Core_co: ...


def core_of(public: Facade[Core_co]) -> Core_co:
    return public.__hri_core__()
