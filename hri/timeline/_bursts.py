"""Bursts: steps in which a key stood far above its own usual level. `docs/algorithms.md` gives the reasons.

A step's *level* is its total, with any key that left the common movement put back in line. A key's *usual* value in a
step is its rate times that level. A step's *score* is minus the logarithm of a bound on the chance of so high a value.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hri import _kernel
from hri._util.arrays import chunked, largest
from hri._util.typing import Bools, Float64s, Indices
from hri.timeline._survey import Survey

_FALSE_ALARM = 0.01  # This bounds the chance that steady traffic gives any burst at all.
_RUNS_A_KEY = 3  # Further runs of a key come after those of all others, and count as its habit.
_LONGEST_PAUSE = 2  # A run goes on through so many ordinary steps.
_GROUPS, _GROUPS_LEFT_OUT, _OUT_OF_LINE = 10, 3, 18.0
_NEIGHBOURS = 2
_SHORTLIST = 128
_NORMAL_SIZE = 1.645  # A normal variable is smaller in size nine times in ten.
_TINY = 1e-100


class _Chance(NamedTuple):
    """How values vary by chance. Both figures are 1 for Poisson counts."""

    spread: float  # This is the variance of a value, over its mean.
    jump: float  # This is the most that one ordinary event adds.


class _Run(NamedTuple):
    score: float
    key: int
    first: int
    last: int
    usual: float


def _deviance(value: Any, mean: Any) -> Float64s:
    """Chernoff's exponent for a Poisson count."""
    return value * (np.log(np.maximum(value, _TINY)) - np.log(np.maximum(mean, _TINY))) - value + mean


def _scores(values: Float64s, levels: Float64s, rest: Any, rest_level: Any, chance: _Chance) -> Float64s:
    """A likelihood ratio test of values against the `rest` of their keys' amounts, rescaled as in Bennett's bound."""
    jump, rest_level = max(chance), np.maximum(rest_level, _TINY)
    base, share = rest * chance.spread / jump**2, levels / (levels + rest_level)
    with np.errstate(over="ignore", invalid="ignore"):
        excess = values - rest / rest_level * levels
        scaled = base / rest_level * levels + excess / jump
        both = scaled + base
        return np.where(excess > 0, _deviance(scaled, both * share) + _deviance(base, both * (1 - share)), 0)


def _middle(values: Float64s, silent: float) -> Any:
    """The lower median along the first axis, beside so many more steps of zero."""
    share = (1 - silent / len(values)) / 2
    return np.quantile(values, max(0, share), axis=0, method="lower") * (share >= 0)


def _levels(groups: Float64s, jump: float, silent: float) -> Float64s:
    """From a row for each step, of the amounts of some groups of keys. A few groups that stray are left out."""
    totals = groups.sum(axis=1)
    shares = groups / np.maximum(totals, _TINY)[:, None]
    shares = np.where(np.quantile(groups, 0.1, axis=0) > 0, np.median(shares, axis=0), shares.mean(axis=0))
    is_kept, steps = np.broadcast_to(shares > 0, groups.shape).copy(), np.arange(len(groups))
    for _ in range(_GROUPS_LEFT_OUT):
        amounts, kept = ((each * is_kept).sum(axis=1, keepdims=True) for each in (groups, shares))
        others, means = np.maximum(amounts - groups, 0), amounts * shares / np.maximum(kept, _TINY)
        strays = (_deviance(groups, means) + _deviance(others, np.maximum(amounts - means, 0))) / jump
        # Two groups stray alike. The one to keep is then that which is nearer to its own ordinary amount.
        distance = np.abs(np.log1p(groups / jump) - np.log1p(_middle(groups, silent) / jump))
        strays = np.where(is_kept & (is_kept.sum(axis=1, keepdims=True) > 1), strays * (1 + 1e-6 * distance), 0)
        worst = strays.argmax(axis=1)
        is_kept[steps, worst] &= strays[steps, worst] < _OUT_OF_LINE
    levels = np.maximum((groups * is_kept).sum(axis=1), jump / 2) / np.maximum((shares * is_kept).sum(axis=1), _TINY)
    # A correction may lead only towards an ordinary total. One key may well take over what another has lost.
    return np.maximum(np.minimum(levels, np.maximum(totals, np.quantile(totals, 0.9))), jump / 2)


def _runs_of(is_high: Bools, numbers: Indices) -> list[slice]:
    places = np.flatnonzero(is_high)
    pieces = np.split(places, np.flatnonzero(np.diff(numbers[places]) > 1 + _LONGEST_PAUSE) + 1)
    return [slice(piece[0], piece[-1] + 1) for piece in pieces if len(piece)]


class _Search:
    """Only what was gained can burst, so amounts below zero count as zero. All are in units of the mean weight."""

    def __init__(self, survey: Survey) -> None:
        self._survey, steps = survey, len(survey.totals)
        totals = np.maximum(survey.totals, _kernel.tally(survey.steps, survey.values, steps))
        self._are_counts = bool(np.median(np.abs(survey.totals - survey.rows)) == 0)
        self._unit = 1.0 if self._are_counts else float(np.median(totals / np.maximum(survey.rows, 1))) or 1.0
        self._unit = max(self._unit, totals.max() * 1e-100)  # Squares must stay finite.
        self._values = survey.values if self._unit == 1 else survey.values / self._unit
        self._sums, self._presence = survey.sums / self._unit, survey.by_key() / steps
        totals = np.maximum(totals / self._unit, _TINY)
        self._chance = _Chance(1, 1) if self._are_counts else self._chance_of_weights(totals)

        # The longest silence may be the work of one wrong clock.
        gaps = np.diff(survey.numbers) - 1
        self._silent = float(gaps.sum() - gaps.max())
        self._levels = _levels(self._groups(totals), self._chance.jump, self._silent)

        keys = max(len(self._sums), survey.rows.sum() if survey.cutoffs.any() else 1)
        self._threshold = math.log(keys * steps / _FALSE_ALARM)

    def _groups(self, totals: Float64s) -> Float64s:
        """Keys that are mostly there are dealt out by weight. All others, and so any flood, make two groups."""
        survey, regular = self._survey, np.flatnonzero(self._presence >= 0.5)
        group_of = (survey.codes & np.uint64(1)).astype(np.int8)
        group_of[regular[np.argsort(-self._sums[regular])]] = 2 + np.arange(len(regular)) % (_GROUPS - 2)
        groups = np.zeros((len(totals), _GROUPS))
        for part in chunked(len(survey.keys)):
            cells = survey.steps[part] * np.int64(_GROUPS) + group_of[survey.keys[part]]
            np.add.at(groups.reshape(-1), cells, self._values[part])
        groups[:, :2] += (np.maximum(totals - groups.sum(axis=1), 0) * (survey.cutoffs > 0) / 2)[:, None]
        return groups

    def _chance_of_weights(self, totals: Float64s) -> _Chance:
        """Rows that are events vary at least as their number does. Rows that are counts already vary far less."""
        survey, steps, sums = self._survey, len(totals), self._sums
        is_rare, jumps = self._presence[survey.keys] <= max(0.2, 1 / steps), np.zeros(steps)
        np.maximum.at(jumps, survey.steps[is_rare], self._values[is_rare])
        jump = 2 * float(np.median(jumps))
        spread, count = self._spread_of_heaviest(totals), 1 / self._unit
        if spread < min(2 * count, 0.75) and count < 1:
            return _Chance(count, max(jump / 8, count))
        if spread < 0.25 and steps >= 5:
            return _Chance(spread := max(spread, min(1, count)), max(jump, spread))
        squares = survey.by_key(self._values**2 / totals[survey.steps])
        spreads = (squares * totals.sum() / np.maximum(sums, _TINY) - sums) / (steps - 1)
        spreads = spreads[self._presence >= min(self._presence.max(), 10 / steps)]
        spread = float(np.clip(np.median(spreads), 1, 3)) * (1 + 6 / steps)
        # This is the largest of so many log-normal weights with that spread. Two such rows make no burst.
        sigma = math.sqrt(math.log(spread))
        heaviest = math.exp(sigma * math.sqrt(2 * math.log(max(2, survey.rows.sum()))) - sigma**2 / 2)
        return _Chance(spread, max(jump, heaviest / 2))

    def _spread_of_heaviest(self, totals: Float64s) -> float:
        """The middle one, of the heaviest keys that are nearly always there. A burst does not move it."""
        survey, spreads = self._survey, []
        for key in largest(self._sums * (self._presence >= 0.9), 9).tolist():
            if self._presence[key] >= 0.9:
                own = np.flatnonzero(survey.keys == key)
                values, levels = self._values[own], totals[survey.steps[own]]
                rate = float(np.median(values / levels))
                errors = np.abs(values - rate * levels) / np.sqrt(np.maximum(rate * (1 - rate) * levels, _TINY))
                spreads.append(min(float(np.quantile(errors, 0.75)) / 1.15, 1) ** 2)  # Normal ones give 1.15.
        return float(np.median(spreads or [1]))

    def _surprising(self, is_asked: Bools) -> tuple[Indices, Float64s]:
        """The entries that may be bursts, and their scores against their keys' other entries."""
        survey, whole = self._survey, self._levels.sum()
        entries, scores = [np.zeros(0, np.int64)], [np.zeros(0)]
        for part in chunked(len(survey.keys)):
            own = part.start + np.flatnonzero((self._values[part] > self._chance.jump) & is_asked[survey.steps[part]])
            level, value = self._levels[survey.steps[own]], self._values[own]
            rest = np.maximum(self._sums[survey.keys[own]] - value, 0)
            score = _scores(value, level, rest, whole - level, self._chance)
            entries.append(own[score > self._threshold / 4])
            scores.append(score[score > self._threshold / 4])
        return np.concatenate(entries), np.concatenate(scores)

    def _shortlist(self, is_asked: Bools, count: int) -> Indices:
        """The keys worth reading in every step: by their best score, and by that over their own variance."""
        survey, levels, (entries, scores) = self._survey, self._levels, self._surprising(is_asked)
        keys, places = np.unique(survey.keys[entries], return_inverse=True)
        own = np.flatnonzero(np.isin(survey.keys, keys, kind="table"))
        squares = np.bincount(keys.searchsorted(survey.keys[own]), self._values[own] ** 2 / levels[survey.steps[own]])
        level, value = levels[survey.steps[entries]], self._values[entries]
        rest = np.maximum(self._sums[keys[places]] - value, self._chance.jump)
        spreads = ((squares[places] - value**2 / level) * (levels.sum() - level) / rest - rest) / len(levels)
        chosen = []
        for each in (scores, scores / np.maximum(1, spreads / self._chance.spread)):
            best = np.zeros(len(keys))
            np.maximum.at(best, places, each)
            chosen.append(keys[largest(best, _SHORTLIST + 2 * count)])
        return np.union1d(*chosen)

    def _runs_of_key(self, key: int, numbers: Float64s, is_asked: Bools) -> Iterator[_Run]:
        (values, lows, highs), levels, steps = np.maximum(numbers, 0) / self._unit, self._levels, self._survey.numbers

        def middle(amounts: Float64s) -> float:
            return float(_middle(amounts / levels, self._silent))

        # What is usual is learned from the ordinary steps, of which there are at least half.
        least_rate, is_ordinary = middle(values), np.ones(len(levels), bool)
        for _ in range(4):
            usual = max(least_rate, values[is_ordinary].sum() / levels[is_ordinary].sum()) * levels
            surprise = _deviance(values, usual) / self._chance.spread
            is_ordinary = (values <= usual * (1 + 1e-9)) | (surprise < self._threshold / 2)
        is_habit = np.ones(len(levels), bool)
        for run in sorted(_runs_of(~is_ordinary, steps), key=lambda run: -surprise[run].max())[:_RUNS_A_KEY]:
            is_habit[run] = is_ordinary[run]
        errors = np.abs(values - usual) / np.sqrt(np.maximum(usual, self._chance.spread))
        spread = float(np.quantile(errors[is_habit], 0.9, method="lower") / _NORMAL_SIZE) ** 2
        spread = min(spread, float(np.quantile(values[is_habit], 0.95)))  # No event is larger than a step's value.
        chance = _Chance(max(spread, self._chance.spread), self._chance.jump)

        rest_level = levels[is_ordinary].sum() - levels * is_ordinary

        def rest(amounts: Float64s) -> Float64s:
            return np.maximum(amounts[is_ordinary].sum() - amounts * is_ordinary, middle(amounts) * rest_level)

        # The key's value is taken at its least, and its other steps at their most.
        most, rates = rest(highs), rest(values) / np.maximum(rest_level, _TINY)
        scores = _scores(lows, levels, most, rest_level, chance)
        for run in _runs_of(((scores > self._threshold / 2) | ~is_ordinary) & is_asked, steps):
            # A key that only held steady while the others fell has not risen.
            around = np.append(levels[: run.start][-_NEIGHBOURS:], levels[run.stop :][:_NEIGHBOURS])
            level = np.maximum(levels[run], np.median(around) if len(around) else 0)
            own, usual = _scores(lows[run], level, most[run], rest_level[run], chance), rates[run] * level
            if own.max() > self._threshold:
                excess = np.where(own > self._threshold / 2, values[run] - usual, 0)
                first, last = np.flatnonzero(excess >= excess.max() / 2)[[0, -1]]
                yield _Run(own.max(), key, run.start + first, run.start + last, usual[first] * self._unit)

    def runs(self, is_asked: Bools, count: int) -> list[_Run]:
        keys = self._shortlist(is_asked, count)
        numbers = self._survey.read(keys)
        runs = [
            run for row, key in enumerate(keys.tolist()) for run in self._runs_of_key(key, numbers[:, row], is_asked)
        ]
        seen, order = Counter[int](), []
        for run in sorted(runs, key=lambda run: (-run.score, run.first)):
            seen[run.key] += 1
            order.append((seen[run.key] > _RUNS_A_KEY, run))
        return [run for _, run in sorted(order, key=lambda pair: pair[0])[:count]]


def bursts_in(survey: Survey, asked: range, length: int, count: int) -> list[tuple[Any, ...]]:
    """The fields of each `Burst` among the steps `asked` about, with elements for keys. A step has this `length`."""
    if len(survey.numbers) < 2 or not count or not (survey.values > 0).any():
        return []
    runs = _Search(survey).runs((asked.start <= survey.numbers) & (survey.numbers < asked.stop), count)
    found: list[tuple[Any, ...]] = []
    for run, element in zip(runs, survey.elements(np.array([run.key for run in runs], int)), strict=True):
        (first, last), (value, low, high) = (
            survey.numbers[[run.first, run.last]].tolist(),
            survey.numbers_at(element, run.first),
        )
        usual = float(f"{run.usual:.2g}" if run.usual < 10 else round(run.usual))
        found.append((element, np.datetime64(first * length, "s"), value, usual, low, high, last - first + 1))
    return found
