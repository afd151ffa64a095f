"""Sharing one call's work between threads."""

import threading
from collections.abc import Callable


def in_threads(work: Callable[[int], object], count: int) -> None:
    """Call `work` with each number below `count`, side by side. No thread outlives this, even if it raises."""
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
