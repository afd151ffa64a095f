"""Timing, measuring child processes, and the rows of the table."""

import json
import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Run:
    quick: bool
    skip_gram: bool
    scratch: Path

    def pick(self, full, quick):
        return quick if self.quick else full

    def medians(self, *works, rounds=5):
        """The median seconds of each function. They take turns, so that drift falls on all alike."""
        times = [[] for _ in works]
        for _ in range(self.pick(rounds, min(3, rounds))):
            for work, taken in zip(works, times, strict=True):
                start = time.perf_counter()
                work()
                taken.append(time.perf_counter() - start)
        return [statistics.median(taken) for taken in times]

    def children(self, *programs, rounds=3):
        """The median `Cost` of each program, in turns."""
        runs = [[child(program) for program in programs] for _ in range(self.pick(rounds, 1))]
        return [
            Cost(*map(statistics.median, zip(*(vars(run[n]).values() for run in runs), strict=True)))
            for n in range(len(programs))
        ]


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float  # the peak of the program's own process


# The system's figure for a child includes its parent's memory at the fork, so the child reports its own.
_REPORT = "\nprint([line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line][0])"


def child(program):
    before, start = os.times(), time.perf_counter()
    result = subprocess.run([sys.executable, "-c", program + _REPORT], capture_output=True, text=True)
    seconds, after = time.perf_counter() - start, os.times()
    if result.returncode:
        raise RuntimeError(result.stderr)
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return Cost(seconds, cpu, int(result.stdout.split()[-1]) * 1024 / 1e6)


def command(*arguments):
    """A program that runs the command line."""
    return f"from hri.cli import main\nassert main({json.dumps(list(map(str, arguments)))}) == 0"


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    peer: str = ""
    result: str = ""


def faster(work, ours, peer, name, items=None):
    """A row for two times: for each of `items`, or in all."""

    def shown(seconds):
        return f"{seconds / items * 1e9:,.0f} ns" if items else f"{float(f'{seconds:.3g}'):,g} s"

    return Row(work, shown(ours), f"{name}: {shown(peer)}", f"{peer / ours:.1f}×")
