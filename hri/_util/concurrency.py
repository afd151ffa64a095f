"""Locks that can be held two at a time and are free in a forked child, and sharing one call's work between threads."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import NoReturn, TypeAlias
from weakref import WeakSet

Lock: TypeAlias = AbstractContextManager[object]

_every_lock: "WeakSet[threading.RLock]" = WeakSet()
_registry_lock = threading.RLock()
_held_for_fork: "list[threading.RLock]" = []
_PATIENCE = 0.2  # After this many seconds, whoever has a lock may be waiting for one that we hold.


def new_lock() -> Lock:
    """A re-entrant lock that a fork waits for, so that the child never gets an object that is half changed."""
    lock = threading.RLock()
    with _registry_lock:
        _every_lock.add(lock)
    return lock


@contextmanager
def both(left: Lock, right: Lock) -> Iterator[None]:
    """Take two re-entrant locks in an order that every thread agrees on."""
    first, second = sorted((left, right), key=id)
    with first, second:
        yield


class Spoiled:
    """This takes the place of the lock of an object that could not be put back, so that every use of it fails."""

    def __enter__(self) -> NoReturn:
        raise RuntimeError(
            "a call that changed this object failed, and so did undoing it, so its numbers are wrong. "
            "Load a saved copy, or build it again with more memory."
        )

    def __exit__(self, *exception: object) -> None:
        pass


SPOILED = Spoiled()


def _release(locks: "list[threading.RLock]") -> None:
    while locks:
        locks.pop().release()


def _take_all_or_none() -> "list[threading.RLock]":
    """Every lock and the registry's, or nothing if one stays busy."""
    held: list[threading.RLock] = []
    while True:
        _registry_lock.acquire()
        if not (others := set(_every_lock).difference(held)):
            return [*held, _registry_lock]
        _registry_lock.release()  # A thread that has one of the others may need to make a new lock.
        for lock in sorted(others, key=id):
            if not lock.acquire(timeout=_PATIENCE if held else -1):
                _release(held)
                return []
            held.append(lock)


def _before_fork() -> None:
    while not (held := _take_all_or_none()):
        pass
    _held_for_fork.extend(held)


def _after_fork() -> None:
    held = _held_for_fork.copy()
    _held_for_fork.clear()
    _release(held)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)


def in_threads(work: Callable[[int], object], count: int) -> None:
    """Call `work` with each number below `count`, side by side. No thread outlives this, even if it raises.

    A `ThreadPoolExecutor` would refuse to work in an `atexit` handler, or where the system has no more threads.
    """
    errors: list[BaseException | None] = [None] * count

    def run(number: int) -> None:
        try:
            work(number)
        except BaseException as error:
            errors[number] = error

    helpers = [threading.Thread(target=run, args=(number,)) for number in range(1, count)]
    try:
        for number, helper in enumerate(helpers, 1):
            try:
                helper.start()
            except RuntimeError:  # The system has no more threads to give.
                run(number)
        run(0)
    finally:
        _wait_for(helpers)
    for error in errors:
        if error:
            raise error


def _wait_for(helpers: list[threading.Thread]) -> None:
    try:
        for helper in filter(threading.Thread.is_alive, helpers):
            helper.join()
    except BaseException:  # They may be writing to what the caller is about to unlock or to put back.
        _wait_for(helpers)
        raise
