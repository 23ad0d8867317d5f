"""Figures of the waveform itself: distances to the reference record, rhythm, leads and intervals."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import directed_hausdorff

from sediff.ecg.leads import LIMB_WEIGHTS
from sediff.evaluation.figures import Estimate, Figure, Figures, estimate, interval, ratio_of_means, resamples
from sediff.evaluation.measured import Measured, correlation

_PAIRED = {
    "mae_mv": ("Mean absolute error, mV", "lower"),
    "rmse_mv": ("Root mean square error, mV", "lower"),
    "nrmse": ("RMSE over the lead's range", "lower"),
    "pearson": ("Pearson's r", "higher"),
    "snr_db": ("Signal-to-noise ratio, dB", "higher"),
    "fourier_mv": ("Fourier distance, mV", "lower"),
    "hausdorff_mv": ("Hausdorff distance, mV", "lower"),
    "ssim": ("Structural similarity", "higher"),
}
INTERVAL_TITLES = {
    "pr_ms": "PR, ms",
    "qrs_ms": "QRS, ms",
    "qt_ms": "QT, ms",
    "qtcf_ms": "QTcF, ms",
    "st_j60_mv": "ST at J+60 in lead II, mV",
    "p_ms": "P duration, ms",
    "t_ms": "T duration, ms",
}
_SSIM_WINDOW = 11


def _ssim(made: np.ndarray, real: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Wang et al. (2004) along time, for each lead."""
    mean_m, mean_r, square_m, square_r, product = ndimage.uniform_filter1d(
        np.stack([made, real, made**2, real**2, made * real]), _SSIM_WINDOW, axis=-1
    )
    c1, c2 = (0.01 * span[:, None]) ** 2, (0.03 * span[:, None]) ** 2
    levels = mean_m**2 + mean_r**2
    structure = (2 * (product - mean_m * mean_r) + c2) / (square_m + square_r - levels + c2)
    return ((2 * mean_m * mean_r + c1) / (levels + c1) * structure).mean(axis=-1)


def distances(made: np.ndarray, real: np.ndarray) -> dict[str, float]:
    """Between two records (12, samples). Ratios are taken in each lead that is not flat in `real`."""
    error, span = made - real, np.ptp(real, axis=-1)
    rmse, alive = np.sqrt((error**2).mean(axis=-1)), span > 1e-6
    # Of the magnitudes: the distance between complex spectra is just the RMSE again.
    spectra = np.abs(np.fft.rfft([made, real], norm="ortho"))
    return {
        "mae_mv": np.abs(error).mean(),
        "rmse_mv": np.sqrt((error**2).mean()),
        "nrmse": (rmse[alive] / span[alive]).mean(),
        "pearson": correlation(made, real)[alive].mean(),
        "snr_db": 10 * np.log10((real**2).sum() / ((error**2).sum() + 1e-12)),
        "fourier_mv": np.sqrt(((spectra[0] - spectra[1]) ** 2).mean()),
        # Between the two paths through the 12-dimensional space of the leads.
        "hausdorff_mv": max(directed_hausdorff(a.T, b.T)[0] for a, b in ((made, real), (real, made))),
        "ssim": _ssim(made[alive], real[alive], span[alive]).mean(),
    }


def paired_figures(generated: Measured, real: Measured, stand_ins: Measured) -> Figures:
    """The three sets run in parallel: each generated record and stand-in belongs to that real one."""
    tables = [
        [distances(made, truth) for made, truth in zip(signals, real.ecgs.signals, strict=True)]
        for signals in (generated.ecgs.signals, stand_ins.ecgs.signals, np.zeros_like(real.ecgs.signals))
    ]
    figures = {
        key: Figure(title, better, *(estimate([row[key] for row in table]) for table in tables))
        for key, (title, better) in _PAIRED.items()
    }
    for key, title in INTERVAL_TITLES.items():
        errors = (np.abs(side.values[key] - real.values[key]) for side in (generated, stand_ins))
        made, other = (estimate(error, np.median) for error in errors)
        figures[f"error_{key}"] = Figure(f"Median absolute error of {title}", "lower", made, other)
    return figures


def lead_correlations(signals: np.ndarray) -> np.ndarray:
    """(records, 12, 12); 0 for a flat lead."""
    centred = signals - signals.mean(axis=-1, keepdims=True)
    unit = centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-12)
    return unit @ unit.transpose(0, 2, 1)


def _correlation_errors(made: np.ndarray, real: np.ndarray) -> list[Estimate | None]:
    """The mean and the largest gap between the two mean correlation matrices, over the 66 pairs of leads."""
    first, second = np.triu_indices(made.shape[1], 1)
    sides = [lead_correlations(signals)[:, first, second] for signals in (made, real)]
    means = [np.stack([x[drawn].mean(axis=0) for drawn in resamples(len(x), i)]) for i, x in enumerate(sides)]
    gaps, resampled = np.abs(sides[0].mean(axis=0) - sides[1].mean(axis=0)), np.abs(means[0] - means[1])
    return [interval(f(gaps), f(resampled, axis=1), len(made), recentre=True) for f in (np.mean, np.max)]


def einthoven_residual_uv(signals: np.ndarray) -> np.ndarray:
    """How far the six limb leads are from those that I and II imply."""
    return 1000 * np.abs(signals[:, :6] - LIMB_WEIGHTS @ signals[:, :2]).mean(axis=(1, 2))


def _amplitudes(side: Measured) -> np.ndarray:
    return side.ecgs.signals.std(axis=-1).mean(axis=-1)


def signal_figures(generated: Measured, real: Measured, stand_ins: Measured) -> Figures:
    """These need no pairs."""

    def beside_real(title: str, of: Callable[[Measured], np.ndarray], statistic: Any = np.mean) -> Figure:
        return Figure(title, "like real", *(estimate(of(side), statistic) for side in (generated, real)))

    asked = np.array([row["heart_rate"] or np.nan for row in generated.ecgs.rows])
    other_rates = np.abs(stand_ins.values["heart_rate"] - real.values["heart_rate"])
    made, other = (_correlation_errors(side.ecgs.signals, real.ecgs.signals) for side in (generated, stand_ins))
    ratios = (ratio_of_means(_amplitudes(side), _amplitudes(real)) for side in (generated, stand_ins))
    return {
        "heart_rate_error_bpm": Figure(
            "Heart-rate error, from the waveform, bpm",
            "lower",
            estimate(np.abs(generated.values["heart_rate"] - asked)),
            estimate(other_rates),
        ),
        "without_beats": beside_real("Share of records without beats", lambda s: np.isnan(s.values["heart_rate"])),
        "correlation_error_mean": Figure("Inter-lead correlation error, mean", "lower", made[0], other[0]),
        "correlation_error_max": Figure("Inter-lead correlation error, max", "lower", made[1], other[1]),
        "einthoven_uv": beside_real("Einthoven residual, µV", lambda s: einthoven_residual_uv(s.ecgs.signals)),
        "amplitude_ratio": Figure("Amplitude (standard deviation) over real", "like real", *ratios),
        "rr_variation": beside_real("RR variation, median", lambda s: s.values["rr_variation"], np.median),
        "consistency": beside_real("Beat-to-beat correlation, median", lambda s: s.values["consistency"], np.median),
    }


def interval_figures(generated: Measured, real: Measured) -> Figures:
    figures = {}
    for key, title in INTERVAL_TITLES.items():
        medians = (estimate(side.values[key], np.median) for side in (generated, real))
        figures[key] = Figure(f"Median {title}", "like real", *medians)
    return figures


def unmeasured(side: Measured) -> dict[str, int]:
    """For each interval, the records in which it could not be measured."""
    return {key: int(np.isnan(side.values[key]).sum()) for key in INTERVAL_TITLES}
