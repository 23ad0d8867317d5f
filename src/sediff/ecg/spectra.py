"""Power in bands of frequency."""

import itertools
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft, signal


def band_means(values: np.ndarray, hz: np.ndarray, edges_hz: Sequence[float] | np.ndarray) -> np.ndarray:
    """(..., bands): the mean of `values` (..., frequencies) from each edge to below the next."""
    ends = itertools.pairwise(np.searchsorted(hz, edges_hz).tolist())
    return np.stack([np.add.reduce(values[..., low:high], axis=-1) / (high - low) for low, high in ends], axis=-1)


@lru_cache(maxsize=8)
def _tukey(length: int, taper: float) -> np.ndarray:
    return signal.windows.tukey(length, taper, sym=False).astype(np.float32)


def spectrum(signals: np.ndarray, sampling_rate: float, taper: float) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies, and the transform whose squared size is the density in mV²/Hz. `taper` is Tukey's share."""
    window = _tukey(signals.shape[-1], taper)
    scale = np.sqrt(2 / (sampling_rate * float(np.square(window).sum())))
    return fft.rfftfreq(len(window), 1 / sampling_rate), fft.rfft(signals * window) * np.float32(scale)


def band_densities(
    signals: np.ndarray, sampling_rate: float, edges_hz: Sequence[float] | np.ndarray, taper: float = 0.25
) -> np.ndarray:
    """(..., bands) in mV²/Hz, about each signal's mean."""
    hz, transform = spectrum(signals - signals.mean(axis=-1, keepdims=True), sampling_rate, taper)
    return band_means(np.abs(transform) ** 2, hz, edges_hz)


def centres(edges_hz: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.sqrt(np.multiply(edges_hz[:-1], edges_hz[1:]))


def smooth_density(log_densities: np.ndarray, edges_hz: Sequence[float] | np.ndarray, hz: np.ndarray) -> np.ndarray:
    """(rows, frequencies) from logarithms (rows, bands): a power law from each band's centre to the next."""
    places, knots = np.log(np.maximum(hz, 1e-9)), np.log(centres(edges_hz))
    return np.exp([np.interp(places, knots, row) for row in log_densities])
