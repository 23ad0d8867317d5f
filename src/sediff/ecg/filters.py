"""Zero-phase filters and resampling, along the last axis."""

from fractions import Fraction
from functools import cache

import numpy as np
from scipy import signal

BASELINE_CUTOFF_HZ = 0.5

# Of the anti-aliasing filter to either side, in samples of the lower rate.
_REACH = 10


@cache
def _butterworth(band_hz: float | tuple[float, float], kind: str, sampling_rate: float) -> np.ndarray:
    return signal.butter(2, band_hz, kind, fs=sampling_rate, output="sos")


@cache
def _resting_state(band_hz: float | tuple[float, float], kind: str, sampling_rate: float) -> np.ndarray:
    return signal.sosfilt_zi(_butterworth(band_hz, kind, sampling_rate))


@cache
def _anti_aliasing(factor: int) -> np.ndarray:
    return signal.firwin(2 * _REACH * factor + 1, 1 / factor, window=("kaiser", 7.0)) if factor > 1 else np.ones(1)


@cache
def _phases(factor: int) -> np.ndarray:
    """(samples around one, factor): their weights in each of the new samples from that one on."""
    taps = np.pad(factor * _anti_aliasing(factor), (0, factor - 1))
    return np.ascontiguousarray(taps.reshape(-1, factor)[::-1])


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


def upsample(signals: np.ndarray, factor: int) -> np.ndarray:
    """`resample` of float64 signals to a whole multiple of their rate, as a matrix product, which is much quicker."""
    ends = (np.repeat(signals[..., edge], _REACH, axis=-1) for edge in (slice(1), slice(-1, None)))
    padded = np.concatenate([next(ends), signals, next(ends)], axis=-1)
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _REACH + 1, axis=-1)
    return (windows @ _phases(factor)).astype(np.float32).reshape(*signals.shape[:-1], -1)


def resample(signals: np.ndarray, from_rate: float, to_rate: float) -> np.ndarray:
    """Change the sampling rate with an anti-aliasing polyphase filter."""
    if from_rate == to_rate:
        return signals
    ratio = Fraction(to_rate / from_rate).limit_denominator(10_000)
    taps = _anti_aliasing(max(ratio.numerator, ratio.denominator))
    resampled = signal.resample_poly(signals, *ratio.as_integer_ratio(), axis=-1, window=taps, padtype="edge")
    return resampled.astype(np.float32)
