"""The waves of atrial flutter: one cycle that repeats through the record, whenever the ventricles beat."""

from typing import NamedTuple

import numpy as np

from sediff.ecg.beats import Beats

HARMONICS = 4
# Faster ventricles leave no stretch in which the waves show alone. They then follow every second wave, so the
# beat's template holds them.
FASTEST_BPM = 125
PERIODS_S = 1 / np.arange(3.2, 6.2, 0.01)

# Around each R peak, what is left out of the fit: a usual beat's QRS, and all of an ectopic beat.
_HIDDEN_S = np.array([[-0.07, 0.11], [-0.1, 0.45]])
_T_CENTRES_S, _T_WIDTH_S = np.arange(0.08, 0.5, 0.08), 0.06
_T_RIDGE = 0.3
# Of the variance beside the T wave, in the lead that shows the waves best.
_MIN_EXPLAINED = 0.4


class Flutter(NamedTuple):
    """`harmonics` is (leads, HARMONICS), complex, in mV, with the phase at the record's start."""

    period_s: float
    harmonics: np.ndarray

    def signals(self, sampling_rate: float, samples: int) -> np.ndarray:
        """(leads, samples)."""
        turns = _turns(np.arange(samples) / sampling_rate, self.period_s)
        return np.einsum("lh,hs->ls", self.harmonics, turns).real.astype(np.float32)

    def advanced(self, angle: float) -> "Flutter":
        """The same waves, `angle` radians further into their cycle."""
        return Flutter(self.period_s, self.harmonics * np.exp(1j * angle * np.arange(1, HARMONICS + 1)))


def _turns(times: np.ndarray, period_s: float) -> np.ndarray:
    return np.exp(2j * np.pi / period_s * np.arange(1, HARMONICS + 1)[:, None] * times)


def locking(beats: Beats, periods_s: np.ndarray | float) -> np.ndarray:
    """The mean of the R peaks' places in a cycle, as a complex number: of size 1 if all fall on the same."""
    places = np.exp(2j * np.pi * beats.times[~beats.ectopic] / np.asarray(periods_s)[..., None])
    return places.sum(axis=-1) / max(1, places.shape[-1])


def fit_flutter(leads: np.ndarray, sampling_rate: float, beats: Beats) -> Flutter | None:
    """The repeating cycle in (leads, samples) beside a smooth T wave, or None if there is no clear one."""
    if not beats.heart_rate < FASTEST_BPM:
        return None
    times = np.arange(leads.shape[-1]) / sampling_rate
    every = beats.continued(times[-1])
    lags, hidden = times[:, None] - every.times, _HIDDEN_S[every.ectopic.astype(int)]
    shown = ~((lags > hidden[:, 0]) & (lags < hidden[:, 1])).any(axis=1)
    if shown.mean() < 0.25:
        return None
    bumps = np.exp(-0.5 * ((lags[shown, :, None] - _T_CENTRES_S) / _T_WIDTH_S) ** 2).sum(axis=1)
    others = np.c_[bumps, np.ones(len(bumps))]
    fit_others = np.linalg.solve(others.T @ others + _T_RIDGE * np.eye(others.shape[1]), others.T)

    def without_others(values: np.ndarray) -> np.ndarray:
        return values - others @ (fit_others @ values)

    rest = without_others(target := leads[:, shown].T)
    # Each lead counts alike, or the chest leads' tall T waves would choose the period.
    sizes = (rest * target).sum(axis=0) + 1e-9

    def fitted(period_s: float) -> tuple[np.ndarray, Flutter]:
        turns = _turns(times[shown], period_s)
        design = np.r_[turns.real, -turns.imag].T
        solved = np.linalg.solve(design.T @ without_others(design) + np.eye(2 * HARMONICS), design.T @ rest)
        explained = (solved * (design.T @ rest)).sum(axis=0) / sizes
        return explained, Flutter(period_s, (solved[:HARMONICS] + 1j * solved[HARMONICS:]).T)

    explained, found = max(map(fitted, PERIODS_S.tolist()), key=lambda pair: pair[0].mean())
    return found if explained.max() > _MIN_EXPLAINED else None
