"""Random numbers from the operating system. Whoever could guess a generator's seed could subtract the noise."""

from os import urandom

import numpy as np
from scipy.special import ndtri

# A single Gaussian float can betray what it was added to, and a sum of these many does not (Holohan and Braghin 2021).
_SUMMED = 4


def uniform(count: int) -> np.ndarray:
    """Strictly between 0 and 1."""
    return ((np.frombuffer(urandom(8 * count), dtype=np.uint64) >> np.uint64(12)) + 0.5) / 2**52


def normal(count: int) -> np.ndarray:
    return np.asarray(ndtri(uniform(_SUMMED * count)).reshape(_SUMMED, count).sum(axis=0) / np.sqrt(_SUMMED))


def unseeded() -> np.random.Generator:
    return np.random.default_rng(int.from_bytes(urandom(32)))
