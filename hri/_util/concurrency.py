"""Locks that can be held two at a time and are free in a forked child, and sharing one call's work between threads."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Generic, NoReturn, TypeAlias, TypeVar
from weakref import WeakSet

Lock: TypeAlias = AbstractContextManager[object]
Item = TypeVar("Item")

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


@dataclass
class _Slot(Generic[Item]):
    """An item on its way. One with no item is the end, which may be an error."""

    item: Item | None
    error: Exception | None = None
    is_taken: bool = False
    is_done: bool = False


class _Pipeline(Generic[Item]):
    """One thread at a time fetches the next item, and any may prepare one. The caller helps when it has none to use."""

    def __init__(self, items: Iterator[Item], prepare: Callable[[Item], object], room: int) -> None:
        self._items, self._prepare, self._room = items, prepare, room
        self._slots: deque[_Slot[Item]] = deque()
        self._changed = threading.Condition(threading.Lock())
        self._is_fetching = self._has_ended = self._is_stopped = False

    def _fetch(self) -> None:
        try:
            slot = _Slot(next(self._items, None))
        except Exception as error:
            slot = _Slot(None, error)
        with self._changed:
            self._is_fetching = False
            self._has_ended = slot.is_taken = slot.is_done = slot.item is None
            self._slots.append(slot)
            self._changed.notify_all()

    def _work_on(self, slot: _Slot[Item], item: Item) -> None:
        try:
            self._prepare(item)
        except Exception as error:
            slot.item, slot.error = None, error
        with self._changed:
            slot.is_done = True
            self._changed.notify_all()

    def _claim(self, may_fetch: bool, prefers_to_fetch: bool) -> Callable[[], None] | None:
        """Take a task, with the lock held. Fetching goes first where it can, since it cannot be shared."""
        slot = next((slot for slot in self._slots if not slot.is_taken), None)
        has_room = len(self._slots) < self._room and not (self._is_fetching or self._has_ended)
        if may_fetch and has_room and (prefers_to_fetch or slot is None):
            self._is_fetching = True
            return self._fetch
        if slot is None or (item := slot.item) is None:
            return None
        slot.is_taken = True
        return lambda: self._work_on(slot, item)

    def help(self, may_fetch: bool) -> None:
        while True:
            with self._changed:
                while not self._is_stopped and not (task := self._claim(may_fetch, True)):
                    self._changed.wait()
                if self._is_stopped or not task:
                    return
            task()
            del task  # It holds an item.

    def take(self, must_fetch: bool) -> Item | None:
        """The next item, prepared, or None at the end."""
        while True:
            with self._changed:
                task = None
                while not (self._slots and self._slots[0].is_done) and not (task := self._claim(True, must_fetch)):
                    self._changed.wait()
                if not task:
                    slot = self._slots.popleft()
                    self._changed.notify_all()
                    break
            task()
        if slot.error:
            raise slot.error
        return slot.item

    def stop(self) -> None:
        with self._changed:
            self._is_stopped = True
            self._changed.notify_all()


def prepared_ahead(
    items: Iterator[Item], prepare: Callable[[Item], object], threads: int, room: int, may_block: bool
) -> Generator[Item, None, None]:
    """The items in order, after `prepare` has seen each. An error comes in the place of the item that it belongs to.

    Other threads start after the first item, stay within `room` items of the caller, and end when this is closed. If
    the items `may_block`, only the caller waits for them, since a thread that waits on a pipe cannot be stopped.
    """

    def prepared(item: Item) -> Item:
        prepare(item)
        return item

    # No name holds an item here, so each is freed as soon as the caller has done with it.
    yield from map(prepared, items if threads == 1 else islice(items, 1))
    if threads == 1:
        return
    pipeline = _Pipeline(items, prepare, room)
    helpers = [threading.Thread(target=pipeline.help, args=(not may_block,), daemon=True) for _ in range(threads - 1)]
    try:
        with suppress(RuntimeError):  # The system has no more threads to give.
            for helper in helpers:
                helper.start()
        yield from iter(partial(pipeline.take, may_block), None)
    finally:
        pipeline.stop()
        if not sys.is_finalizing():  # Python has then frozen the helpers.
            _wait_for([helper for helper in helpers if helper is not threading.current_thread()])
