"""Zero-phase filters and resampling, along the last axis."""

from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import ndimage, signal

BASELINE_CUTOFF_HZ = 0.5

# Of the anti-aliasing filter to either side, in samples of the lower rate.
_REACH = 10
# In samples of the lower rate, and of the higher.
_BLOCK, _MOST_BY_BLOCKS = 16, 6000
_SMOOTHED_BLOCK = 32


@cache
def _butterworth(band_hz: float | tuple[float, float], kind: str, sampling_rate: float) -> np.ndarray:
    return signal.butter(2, band_hz, kind, fs=sampling_rate, output="sos")


@cache
def _resting_state(band_hz: float | tuple[float, float], kind: str, sampling_rate: float) -> np.ndarray:
    return signal.sosfilt_zi(_butterworth(band_hz, kind, sampling_rate))


@cache
def _anti_aliasing(factor: int) -> np.ndarray:
    return signal.firwin(2 * _REACH * factor + 1, 1 / factor, window=("kaiser", 7.0)) if factor > 1 else np.ones(1)


@lru_cache
def _factors(from_rate: float, to_rate: float) -> tuple[int, int]:
    return Fraction(to_rate / from_rate).limit_denominator(10_000).as_integer_ratio()


@cache
def _block_matrix(up: int, down: int, dtype: np.dtype) -> np.ndarray:
    """(old samples of a block and to either side, its new samples): the filter's weights. One factor is 1."""
    taps, reach = up * _anti_aliasing(up * down), _REACH * up * down
    lags = np.arange(_BLOCK * up) * down - (np.arange((_BLOCK + 2 * _REACH) * down)[:, None] * up - reach)
    return (taps.take(lags + reach, mode="clip") * (np.abs(lags) <= reach)).astype(dtype)


@lru_cache(maxsize=32)
def _block_places(length: int, down: int) -> np.ndarray:
    """(blocks, old samples of each). Beyond its ends a signal stays level."""
    starts = np.arange(0, length, _BLOCK * down) - _REACH * down
    return (starts[:, None] + np.arange((_BLOCK + 2 * _REACH) * down)).clip(0, length - 1)


def _by_blocks(signals: np.ndarray, up: int, down: int) -> np.ndarray:
    """scipy's resample_poly by a whole factor, as small matrix products, which are several times as quick."""
    matrix, length = _block_matrix(up, down, signals.dtype), signals.shape[-1]
    blocks = signals.take(_block_places(length, down), axis=-1)
    return (blocks @ matrix).reshape(*signals.shape[:-1], -1)[..., : -(-length * up // down)]


@cache
def _gaussian_matrix(sigma: float, order: int, dtype: np.dtype) -> np.ndarray:
    """(samples of a block and to either side, those of the block), with scipy's own kernel."""
    reach = round(4 * sigma)
    impulses = np.eye(_SMOOTHED_BLOCK + 2 * reach)
    return ndimage.gaussian_filter1d(impulses, sigma, order=order, mode="constant")[:, reach:-reach].astype(dtype)


@lru_cache(maxsize=2048)
def _padded_places(length: int, reach: int, mode: Any) -> np.ndarray:
    return np.pad(np.arange(length, dtype=np.int32), (reach, reach + -length % _SMOOTHED_BLOCK), mode)


def gaussian_smoothed(signals: np.ndarray, sigma: float, order: int = 0, mode: str = "symmetric") -> np.ndarray:
    """scipy's gaussian_filter1d of a few short (leads, samples), as small matrix products. `mode` is `np.pad`'s."""
    matrix, length = _gaussian_matrix(sigma, order, signals.dtype), signals.shape[1]
    padded = signals.take(_padded_places(length, (len(matrix) - _SMOOTHED_BLOCK) // 2, mode), axis=1)
    shape, (by_lead, by_sample) = (-(-length // _SMOOTHED_BLOCK), len(padded), len(matrix)), padded.strides
    blocks = np.ndarray(shape, padded.dtype, padded, strides=(_SMOOTHED_BLOCK * by_sample, by_lead, by_sample))
    return (blocks @ matrix).swapaxes(0, 1).reshape(len(padded), -1)[:, :length]


def _both_ways(signals: np.ndarray, design: tuple[float | tuple[float, float], str, float], edge: int) -> np.ndarray:
    """scipy's sosfiltfilt with a mirror pad, without working out the filter's resting state for every record."""
    sos, rest = _butterworth(*design), _resting_state(*design)
    rest = rest.reshape(len(sos), *[1] * (signals.ndim - 1), 2)
    passed = np.concatenate([signals[..., edge:0:-1], signals, signals[..., -2 : -edge - 2 : -1]], axis=-1)
    for _ in range(2):
        passed = signal.sosfilt(sos, passed, zi=rest * passed[None, ..., :1])[0][..., ::-1]
    return passed[..., edge : edge + signals.shape[-1]]


def remove_baseline(signals: np.ndarray, sampling_rate: float) -> np.ndarray:
    """High-pass at 0.5 Hz, forwards and backwards so that the ST segment keeps its shape."""
    # A mirror pad: an odd one turns a QRS at the edge into a step that rings for a second.
    edge = min(signals.shape[-1] - 1, round(2 * sampling_rate))
    return _both_ways(signals, (BASELINE_CUTOFF_HZ, "highpass", sampling_rate), edge).astype(np.float32)


def band_pass(signals: np.ndarray, sampling_rate: float, band_hz: tuple[float, float]) -> np.ndarray:
    """Keep the frequencies within `band_hz`, in (..., samples)."""
    return _both_ways(signals, (band_hz, "bandpass", sampling_rate), edge=15)


def resample(signals: np.ndarray, from_rate: float, to_rate: float) -> np.ndarray:
    """Change the sampling rate with an anti-aliasing polyphase filter."""
    if from_rate == to_rate:
        return signals
    up, down = _factors(from_rate, to_rate)
    # Longer products would wake NumPy's threads, which go on spinning and slow down torch's.
    short = signals.size > 0 and signals.shape[-1] * up <= _MOST_BY_BLOCKS
    whole = 1 in (up, down) and up != down
    if short and whole and signals.dtype in (np.float32, np.float64) and np.isfinite(signals).all():
        return np.ascontiguousarray(_by_blocks(signals, up, down), dtype=np.float32)
    resampled = signal.resample_poly(signals, up, down, axis=-1, window=_anti_aliasing(max(up, down)), padtype="edge")
    return resampled.astype(np.float32)
