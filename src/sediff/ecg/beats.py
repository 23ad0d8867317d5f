"""Finding heartbeats in a 12-lead signal.

The detectors of wfdb and neurokit2 read one lead, and miss beats where that lead is small, wide or
negative. This one reads the energy of the QRS band in all leads, which has no sign.
"""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage, signal

from sediff.ecg.filters import band_pass, resample
from sediff.ecg.gaps import filter_leads, resample_with_gaps
from sediff.ecg.leads import INDEPENDENT_LEADS

# The beat window of SE-Diff Sec. 3.1, in seconds around the R peak.
BEAT_BEFORE_S = 0.2
BEAT_AFTER_S = 0.4

_RATE = 100
_FINE_RATE = 500
_REFRACTORY_S = 0.19
_QRS_HALF_WIDTH = 45  # samples at the fine rate
_MAX_SHIFT = 20
_SAME_SHAPE = 0.82
# Beats that are this many times a lead's noise are as clear as any.
# Beats are not aligned on a lead with less than this share of the best one's clarity.
_CLEAR, _FAINT = 8.0, 0.6
# Of the envelope in the third largest lead. In PTB-XL, P waves stay under the first and QRS complexes pass the second.
_LARGEST_P_MV, _SMALLEST_QRS_MV = 0.06, 0.13


@dataclass(frozen=True)
class Beats:
    """R-peak times in seconds, and for each whether its QRS differs from the record's usual one."""

    times: np.ndarray
    ectopic: np.ndarray

    @property
    def heart_rate(self) -> float:
        """Beats a minute from the mean RR interval; NaN with fewer than two beats."""
        if len(self.times) < 2:
            return float("nan")
        return float(60 * (len(self.times) - 1) / (self.times[-1] - self.times[0]))

    def samples(self, sampling_rate: float, length: int) -> np.ndarray:
        """The R peaks as indices into a signal of `length` samples."""
        return np.minimum(np.rint(self.times * sampling_rate), length - 1).astype(np.int64)

    def continued(self, duration_s: float) -> "Beats":
        """With one more beat before the record and one after it, at the median interval where that lies outside."""
        times = self.times if len(self.times) else np.array([0.0])
        usual = statistics.median(np.diff(times).tolist()) if len(times) > 1 else 2.0
        first, last = min(times[0] - usual, -0.02), max(times[-1] + usual, duration_s + 0.01)
        return Beats(np.concatenate([[first], self.times, [last]]), np.concatenate([[False], self.ectopic, [False]]))

    def window(self, start_s: float, duration_s: float) -> "Beats":
        """The beats of an excerpt, timed from its start."""
        inside = (self.times >= start_s) & (self.times < start_s + duration_s)
        return Beats(self.times[inside] - start_s, self.ectopic[inside])


def detect_beats(signals: np.ndarray, sampling_rate: float) -> Beats:
    """Find the beats of one record (12, samples) in mV. Noise or P waves alone, or under 1 s, give none."""
    none = Beats(np.zeros(0), np.zeros(0, dtype=bool))
    if signals.shape[-1] < sampling_rate:
        return none
    leads = resample(np.nan_to_num(signals[INDEPENDENT_LEADS]), sampling_rate, _RATE)
    peaks = _find_peaks(leads)
    if len(peaks) == 0:
        return none
    fine = resample(band_pass(leads, _RATE, (2.0, 35.0)), _RATE, _FINE_RATE)
    times, ectopic = _align(fine, peaks * (_FINE_RATE // _RATE))
    return Beats(times, ectopic).window(0.0, signals.shape[-1] / sampling_rate)


def detect_beats_in_parts(signals: np.ndarray, sampling_rate: float) -> Beats:
    """Find the beats in whatever is not NaN of (leads, samples), which may be one lead, or other leads in turn.

    A single lead may have any size, so heights are only relative, and noise alone gives beats too.
    """
    leads = resample_with_gaps(signals, sampling_rate, _RATE)
    band = filter_leads(leads, _RATE, partial(band_pass, band_hz=(6.0, 25.0)))
    alive = np.nan_to_num(band).any(axis=1)
    if not alive.any():
        return Beats(np.zeros(0), np.zeros(0, dtype=bool))
    leads, band, present = leads[alive], np.nan_to_num(band[alive]), ~np.isnan(band[alive])
    envelopes = np.sqrt(ndimage.gaussian_filter1d(band**2, 0.03 * _RATE, axis=-1))
    seen = [envelope[own] for envelope, own in zip(envelopes, present, strict=True)]
    heights = np.array([[np.median(_maxima(envelope))] for envelope in seen]) + 1e-9
    # A lead counts by how far its beats stand out of its noise.
    clarity = (heights / [[np.median(envelope) + 1e-9] for envelope in seen]).clip(max=_CLEAR)
    weights = present * clarity**2
    envelope = (weights * (envelopes / heights).clip(max=2)).sum(axis=0) / (weights.sum(axis=0) + 1e-9)
    peaks = _pick_peaks(envelope, 1.0)
    fine = np.nan_to_num(filter_leads(leads, _RATE, partial(band_pass, band_hz=(2.0, 35.0))))
    fine = resample(fine, _RATE, _FINE_RATE)
    found = [(np.zeros(0), np.zeros(0, dtype=bool))]
    clear = present & (clarity > _FAINT * (present * clarity).max(axis=0))
    for rows, own in _comparable(np.where(clarity > _FAINT * clarity.max(), present, clear), peaks):
        found.append(_align(fine[rows], own * (_FINE_RATE // _RATE)))
    times, ectopic = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(times)
    return Beats(times[order], ectopic[order]).window(0.0, signals.shape[-1] / sampling_rate)


def _comparable(present: np.ndarray, peaks: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Groups of peaks, each with the leads that show all of them. The largest comes first."""
    shown = present[:, peaks]
    while shown.any():
        group = shown[shown.sum(axis=1).argmax()]
        yield np.asarray(shown[:, group].all(axis=1)), peaks[group]
        shown, peaks = shown[:, ~group], peaks[~group]


def beat_windows(signals: np.ndarray, sampling_rate: float, times: np.ndarray) -> np.ndarray:
    """Cut (beats, leads, samples) from 0.2 s before to 0.4 s after each R peak that lies whole inside."""
    offsets = np.arange(-round(BEAT_BEFORE_S * sampling_rate), round(BEAT_AFTER_S * sampling_rate))
    index = np.rint(np.asarray(times) * sampling_rate).astype(int)[:, None] + offsets
    whole = (index[:, 0] >= 0) & (index[:, -1] < signals.shape[-1])
    return signals[:, index[whole]].transpose(1, 0, 2)


def usual_beats(signals: np.ndarray, sampling_rate: float, beats: Beats) -> np.ndarray:
    """The windows of `beat_windows` for the beats that are not ectopic, aligned to a fraction of a sample."""
    offsets = np.arange(-round(BEAT_BEFORE_S * sampling_rate), round(BEAT_AFTER_S * sampling_rate))
    places = beats.times[~beats.ectopic, None] * sampling_rate + offsets
    places = places[(places[:, 0] >= 0) & (places[:, -1] < signals.shape[-1] - 1)]
    index, fraction = places.astype(int), (places % 1).astype(np.float32)
    return ((1 - fraction) * signals[:, index] + fraction * signals[:, index + 1]).transpose(1, 0, 2)


def _maxima(envelope: np.ndarray) -> np.ndarray:
    """Of each stretch of 2 s, along the first axis."""
    stretches = np.array_split(envelope, max(1, envelope.shape[-1] // (2 * _RATE)), axis=-1)
    return np.array([stretch.max(axis=-1) for stretch in stretches])


def _repeats(band: np.ndarray) -> bool:
    """Whether a signal that never rests is a tachycardia, and not noise."""
    lags = range(round(_REFRACTORY_S * _RATE), round(0.6 * _RATE))
    return bool(max((band[:, lag:] * band[:, :-lag]).sum() for lag in lags) > 0.5 * (band**2).sum())


def _find_peaks(leads: np.ndarray) -> np.ndarray:
    band = band_pass(leads, _RATE, (6.0, 25.0))
    envelopes = np.sqrt(ndimage.gaussian_filter1d(band**2, 0.03 * _RATE, axis=-1))
    # Heights are otherwise relative, and where beats are few they would be relative to noise or to P waves.
    size = np.sort(envelopes, axis=0)[-1 - np.count_nonzero(np.ptp(leads, axis=-1)) // 3]
    noise = np.median(size) if 3 * np.median(size) > _LARGEST_P_MV and not _repeats(band) else 0.0
    least = np.clip(max(3 * noise, 0.25 * size.max()), _LARGEST_P_MV, _SMALLEST_QRS_MV)
    beating = _maxima(size) > least
    if not beating.any():
        return np.zeros(0, dtype=int)

    def typical(envelope: np.ndarray) -> np.ndarray:
        """A beat's height, whatever one artefact does."""
        return np.median(_maxima(envelope)[beating], axis=0)

    envelope = _joined(envelopes, typical(envelopes))
    peaks = _pick_peaks(envelope, float(typical(envelope)))
    return peaks[size[peaks] > min(least, 0.5 * typical(size))]


def _joined(envelopes: np.ndarray, heights: np.ndarray) -> np.ndarray:
    alive = heights > max(0.004, 0.05 * heights.max())
    ranked = np.sort(envelopes[alive] / heights[alive, None], axis=0)
    # A trimmed mean, so that a loose electrode cannot make a beat.
    trim = len(ranked) // 4
    return ranked[trim : len(ranked) - trim].mean(axis=0)


def _pick_peaks(envelope: np.ndarray, height: float) -> np.ndarray:
    floor = np.percentile(envelope, 10)
    padded = np.pad(envelope, 1, constant_values=floor)
    peaks = signal.find_peaks(
        padded, floor + 0.22 * (height - floor), distance=_REFRACTORY_S * _RATE, prominence=0.15 * height
    )[0]
    peaks = peaks - 1
    # A much smaller peak shortly after a beat is its T wave, and shortly before it its P wave.
    lag_s = (peaks[:, None] - peaks[None, :]) / _RATE
    smaller = envelope[peaks][:, None] < 0.5 * np.minimum(envelope[peaks][None, :], height)
    shadowed = (smaller & (lag_s > -0.3) & (lag_s < 0.4)).any(axis=1)
    # At the edges the beat that casts the shadow may lie outside the record.
    at_edge = (peaks < 0.35 * _RATE) | (peaks > len(envelope) - 0.25 * _RATE)
    return peaks[~shadowed & ~(at_edge & (envelope[peaks] < 0.5 * height))]


def _align(fine: np.ndarray, peaks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put every beat of the usual shape on the same point of its QRS, and mark the others."""
    margin = 2 * _QRS_HALF_WIDTH + _MAX_SHIFT
    padded = np.pad(fine, ((0, 0), (margin, margin)))
    offsets = np.arange(-_QRS_HALF_WIDTH, _QRS_HALF_WIDTH + 1)
    shifts = np.arange(-_MAX_SHIFT, _MAX_SHIFT + 1)

    windows = np.lib.stride_tricks.sliding_window_view(padded, len(offsets), axis=1).transpose(1, 0, 2)

    def cut(centres: np.ndarray) -> np.ndarray:
        return windows[centres + margin - _QRS_HALF_WIDTH]

    def flat(centres: np.ndarray) -> np.ndarray:
        return windows[..., ::3][centres + margin - _QRS_HALF_WIDTH].reshape(*centres.shape, -1)

    def summit(complexes: np.ndarray) -> np.ndarray:
        # A soft arg-max of the spatial magnitude does not jump between two nearly equal peaks.
        weight = (complexes**2).sum(axis=-2) ** 3 + 1e-30
        return (weight * offsets).sum(axis=-1) / weight.sum(axis=-1)

    complexes = cut(peaks)
    # match[i, s, j]: beat i, moved by shift s, against beat j; 1 only for equal shape and equal size.
    moved, fixed = flat(peaks[:, None] + shifts), flat(peaks)
    match = 2 * moved @ fixed.T / ((moved**2).sum(axis=-1)[..., None] + (fixed**2).sum(axis=-1) + 1e-12)
    best = match.max(axis=1)
    alike = (best > _SAME_SHAPE).sum(axis=0)
    # In bigeminy two shapes are equally common; the usual one is the one that does not come early.
    before = np.diff(peaks, prepend=peaks[0] - np.median(np.diff(peaks)) if len(peaks) > 1 else 0)
    lateness = ((best > _SAME_SHAPE) * before[:, None]).sum(axis=0) / np.maximum(alike, 1)
    usual = int(np.argmax(alike * lateness**2 * best.clip(_SAME_SHAPE).mean(axis=0)))

    same = best[:, usual] > _SAME_SHAPE
    same[usual] = True
    aligned = peaks + shifts[match[:, :, usual].argmax(axis=1)]
    centre = summit(np.median(cut(aligned[same]), axis=0))
    cut_off = (peaks < _QRS_HALF_WIDTH) | (peaks >= fine.shape[-1] - _QRS_HALF_WIDTH)
    positions = np.where(same, aligned + centre, peaks + summit(complexes))
    keep = np.diff(positions, prepend=-np.inf) > 0.1 * _FINE_RATE
    return positions[keep] / _FINE_RATE, (~same & ~cut_off)[keep]
