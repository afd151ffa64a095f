"""Passing beliefs between keys and cells, for `solve`. The compiled kernel agrees with this to rounding.

A *mixture* of Gaussians is a float32 array of three rows: the components' centres, variances and shares.
`cells` have the dtype `BELIEF_CELL`.
"""

import numpy as np

from hri._util.typing import Array, Float32s, Float64s, Uint32s

_LEAST_VARIANCE = 1e-4
_MOST_OWN = 0.9  # A key whose belief came almost wholly from one cell would otherwise tell that cell nonsense.
_LEAST_SHARE_OF_OTHERS = 1e-3  # This is about all that is left of a float32 difference.
_LEAST_CURVATURE = 0.55  # Below a half, a key would overshoot by more than its error, and swing ever wider.
_MOST_TOGETHER = 64


def _chances(readings: Float64s, noises: Float64s, mixture: Float32s) -> tuple[Float64s, Float64s, Float64s]:
    """For each reading and component: the chance that the value came from it, its distance, and their variance."""
    centres, spreads, shares = mixture.astype(np.float64)
    distances, variances = centres - readings[:, None], noises[:, None] + spreads
    costs = distances**2 / variances / 2
    chances = shares / np.sqrt(variances) * np.exp(costs.min(axis=1, keepdims=True) - costs)
    return chances / chances.sum(axis=1, keepdims=True), distances, variances


def _explain(readings: Float64s, noises: Float64s, prior: Float32s) -> tuple[Float64s, Float64s, Float64s]:
    """How far each value's mean is from its reading, its variance, and the summed chances of each component."""
    chances, distances, variances = _chances(readings, noises, prior)
    pulls = noises[:, None] / variances
    shifts = (chances * distances * pulls).sum(axis=1)
    spreads = (chances * ((distances * pulls - shifts[:, None]) ** 2 + prior[1] * pulls)).sum(axis=1)
    return shifts, spreads, chances.sum(axis=0)


def posterior(readings: Float64s, noises: Float32s, prior: Float32s) -> tuple[Float64s, Float32s]:
    """The mean and the variance of values from the prior, given readings with Gaussian noise of these variances."""
    shifts, variances, _ = _explain(readings, noises.astype(np.float64), prior)
    return readings + shifts, variances.astype(np.float32)


def weigh_cells(cells: Array, biases: Float32s, strays: Float32s) -> Float64s:
    """Set each cell's `variance` from its `listed`, which then starts again at 0.

    A cell whose residual is too large for its listed keys holds an unlisted one, and is trusted less. Its
    likelihood is replaced by the Gaussian with the same slope and curvature, which is centred a *bias* further
    out. The bias is added to the residual, in place of the last round's. Without it, keys would confirm their own
    messages. Returns how many cells each component of `strays` accounts for.
    """
    residuals = cells["residual"] - biases
    chances, _, variances = _chances(residuals, cells["listed"].astype(np.float64) + _LEAST_VARIANCE, strays)
    precisions = (chances / variances).sum(axis=1)
    unevenness = (chances / variances**2).sum(axis=1) - precisions**2
    curvatures = np.clip(1 - residuals**2 * unevenness / precisions, _LEAST_CURVATURE, 1)
    biases[:] = residuals * (1 / curvatures - 1)
    cells["residual"], cells["variance"], cells["listed"] = residuals + biases, 1 / (precisions * curvatures), 0
    return chances.sum(axis=0)


def update_keys(
    cells: Array,
    positions: Uint32s,
    signs: Float32s,
    means: Float64s,
    variances: Float32s,
    offsets: Float32s,
    told: Float32s,
    prior: Float32s,
    damping: float,
    together: int,
) -> tuple[Float64s, float, float]:
    """Let keys, a few `together` at a time, hear from their cells and answer them.

    `positions`, `offsets` and `told` have a column for each key, and a row for each of its cells.
    A key has told each of its cells that its value is `mean + offset`, with the variance `told`. A cell's
    `residual` is its value less all that it has been told.

    Returns how many keys each component accounts for, and the sum and the variance of the keys' readings: what
    their cells said of them, before the prior had its say.
    """
    positions, offsets, told = positions.T, offsets.T, told.T
    counts, block = np.zeros(prior.shape[1]), min(together, _MOST_TOGETHER)
    sum_of_readings = sum_of_noises = 0.0
    for first in range(0, len(positions), block):
        keys = slice(first, first + block)
        places = positions[keys]

        # This is what each cell says of the key, less its present mean, with the key's own message taken out.
        heard = signs * cells["residual"][places] + offsets[keys]
        warnings = cells["variance"][places].astype(np.float64)
        precisions = 1 / (np.maximum(warnings - told[keys], _LEAST_SHARE_OF_OTHERS * warnings) + _LEAST_VARIANCE)
        noises = 1 / precisions.sum(axis=1)
        moves = (heard * precisions).sum(axis=1) * noises
        sum_of_readings += (means[keys] + moves).sum()
        sum_of_noises += noises.sum()
        shifts, spreads, chances = _explain(means[keys] + moves, noises, prior)
        moves += shifts
        means[keys] += moves
        variances[keys] = spreads
        counts += chances

        # And this is what the key tells each cell, with that cell's own message taken out.
        own = np.minimum(spreads[:, None] * precisions, _MOST_OWN)
        before = offsets[keys] - moves[:, None]
        offsets[keys] = before + damping * (own * (moves[:, None] - heard) / (1 - own) - before)
        changes = (damping * (spreads[:, None] / (1 - own) - told[keys])).astype(np.float32)
        told[keys] += changes
        np.subtract.at(cells["residual"], places, signs * (offsets[keys] - before))
        np.add.at(cells["variance"], places, changes)
        np.add.at(cells["listed"], places, told[keys])
    return counts, sum_of_readings, sum_of_noises
