"""Signals with missing samples, which are NaN."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from sediff.ecg.filters import resample
from sediff.ecg.leads import INDEPENDENT_LEADS, LIMB_WEIGHTS, twelve_leads

# (12, 8): each lead as weights on the independent ones.
LEAD_WEIGHTS = twelve_leads(np.eye(len(INDEPENDENT_LEADS), dtype=np.float32))

# A filter has too little to go by in a shorter stretch.
_SHORTEST_S = 0.3
_DROPOUT_S = 0.008


def runs(marked: np.ndarray) -> list[tuple[int, int]]:
    """The first sample and the end of each stretch in which `marked` is True."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def patterns(present: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For (leads, samples): each set of leads that are present together, and the samples at which they are."""
    keys = (1 << np.arange(len(present))) @ present
    return [(np.flatnonzero(present[:, at[0]]), at) for at in (np.flatnonzero(keys == key) for key in np.unique(keys))]


def bridged(signals: np.ndarray) -> np.ndarray:
    """With a straight line over each gap, a level one at the ends, and 0 in a lead that has no samples."""
    filled, samples = np.zeros_like(signals), np.arange(signals.shape[-1])
    for row, lead in zip(filled, signals, strict=True):
        if (present := ~np.isnan(lead)).any():
            row[:] = np.interp(samples, samples[present], lead[present])
    return filled


def mended(signals: np.ndarray, sampling_rate: float) -> np.ndarray:
    """With a straight line over each gap that is too short to hide a wave."""
    missing = np.isnan(signals)
    long = ndimage.binary_opening(missing, np.ones((1, int(_DROPOUT_S * sampling_rate) + 1), dtype=bool))
    return np.where(long, np.nan, bridged(signals))


def at_rate(marked: np.ndarray, from_rate: float, to_rate: float, samples: int) -> np.ndarray:
    """The mark of the nearest sample."""
    return marked[..., np.rint(np.arange(samples) * from_rate / to_rate).astype(int).clip(max=marked.shape[-1] - 1)]


def resample_with_gaps(signals: np.ndarray, from_rate: float, to_rate: float) -> np.ndarray:
    """The gaps stay where they are, and grow no wider."""
    if from_rate == to_rate or not (missing := np.isnan(signals)).any():
        return resample(signals, from_rate, to_rate)
    resampled = resample(bridged(signals), from_rate, to_rate)
    resampled[at_rate(missing, from_rate, to_rate, resampled.shape[-1])] = np.nan
    return resampled


def filter_runs(
    values: np.ndarray, present: np.ndarray, sampling_rate: float, passing: Callable[[np.ndarray, float], np.ndarray]
) -> np.ndarray:
    """Each stretch of (..., samples) that is `present` filtered by itself; NaN elsewhere, and in a short one."""
    passed = np.full(values.shape, np.nan, dtype=np.float32)
    for first, end in runs(present):
        if end - first >= _SHORTEST_S * sampling_rate:
            passed[..., first:end] = passing(values[..., first:end], sampling_rate)
    return passed


def filter_leads(
    signals: np.ndarray, sampling_rate: float, passing: Callable[[np.ndarray, float], np.ndarray]
) -> np.ndarray:
    """`filter_runs` for each of (leads, samples), between its own gaps."""
    return np.stack([filter_runs(lead, ~np.isnan(lead), sampling_rate, passing) for lead in signals])


def without_redundancy(signals: np.ndarray) -> np.ndarray:
    """Of (12, samples). Wherever two limb leads are present, I and II stand for them all, and the others are NaN."""
    reduced = signals.copy()
    for limbs, at in patterns(~np.isnan(signals[: len(LIMB_WEIGHTS)])):
        if len(limbs) > 1:
            used = limbs[:2] if limbs[1] == 1 else limbs
            reduced[:2, at] = np.linalg.pinv(LIMB_WEIGHTS[used]) @ signals[np.ix_(used, at)]
            reduced[2 : len(LIMB_WEIGHTS), at] = np.nan
    return reduced
