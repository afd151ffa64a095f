"""The method, written out from its definition with stored index vectors. It shares no code with hri."""

import json
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import xxhash

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
KNOWN = json.loads((DATA / "known_answers.json").read_text())
both_back_ends = pytest.mark.usefixtures("backend")

M = 2**64
G = 0x9E3779B97F4A7C15


def mix(z):
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % M
    z = (z ^ z >> 27) * 0x94D049BB133111EB % M
    return z ^ z >> 31


def code(key):
    """For integers, tuples, and strings that are no numbers."""
    if isinstance(key, tuple):
        codes = list(map(code, key))
        if isinstance(key[-1], tuple):
            codes[-1] = mix(codes[-1])
        return reduce(lambda c, part: mix((c + G) % M) ^ part, codes, len(key))
    return xxhash.xxh3_64_intdigest(key.encode()) if isinstance(key, str) else int(key) % M


def positions(key, length, nonzeros, seed=0, scheme="distinct"):
    m, x = length.bit_length() - 1, code(key)
    a = [mix((mix(seed) + (j + 2) * G) % M) | 1 for j in range(nonzeros)]
    if scheme == "plain":
        return [a_j * x % M >> (64 - m) for a_j in a]
    b = (nonzeros - 1).bit_length()
    y = mix((x + mix((mix(seed) + G) % M)) % M)
    z = [a_j * y % M for a_j in a]
    t, d = y >> (64 - b), 1 + ((y & 0xFFFFFFFF) * (2**b - 1) >> 32)
    u = [(k + (k & (d | -d))) ^ t ^ (z[k] >> 63) * d for k in range(nonzeros // 2)]
    u += [block ^ d for block in u]
    return [(u_j << (64 - b) | z_j % 2 ** (64 - b)) >> (64 - m) for u_j, z_j in zip(u, z, strict=True)]


def index_vector(axis, key):
    vector = np.zeros(axis.length)
    if hasattr(axis, "labels"):
        vector[axis.labels.index(key)] = 1
        return vector
    for j, position in enumerate(positions(key, axis.length, axis.nonzeros, axis.seed or 0, axis.scheme)):
        vector[position] += 1 if j < axis.nonzeros // 2 else -1
    return vector


def index_matrix(axis, keys):
    return np.array([index_vector(axis, key) for key in keys])


def zipf_keys(rows, seed=0, power=1.3):
    return np.random.default_rng(seed).zipf(power, rows)


def snapshot(sketch):
    return sketch.state.tolist(), sketch.total, [getattr(axis, "labels", None) for axis in sketch.axes]
