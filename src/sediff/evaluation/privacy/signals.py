"""Near-copies: generated records whose whole signal repeats a training record's."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from tqdm.auto import tqdm

from sediff.data.schema import Records
from sediff.ecg.leads import INDEPENDENT_LEADS
from sediff.evaluation.figures import Figure, Figures, estimate
from sediff.evaluation.measured import Measured
from sediff.evaluation.privacy.beats import cosines, signatures
from sediff.evaluation.sets import SAMPLES, ECGSet

NEAR_COPY = 0.95

_CANDIDATES = 6
_MIN_OVERLAP = SAMPLES // 2


def best_overlap(record: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The highest correlation of a record with each of `others`, over all shifts that leave 5 s in common.

    It is the mean over the independent leads, so that no lead's gain matters.
    """
    leads = np.concatenate([record[None], others])[:, INDEPENDENT_LEADS]
    size, lags = fft.next_fast_len(2 * SAMPLES - _MIN_OVERLAP + 1), np.arange(-_MIN_OVERLAP, _MIN_OVERLAP + 1)
    spectra = fft.rfft(leads, size)
    products = fft.irfft(spectra[:1] * spectra[1:].conj(), size)[..., lags]
    energy = np.pad(np.cumsum(leads**2, axis=-1), ((0, 0), (0, 0), (1, 0)))
    ahead, behind = lags.clip(0), (-lags).clip(0)
    own = energy[:1, :, SAMPLES - behind] - energy[:1, :, ahead]
    theirs = energy[1:, :, SAMPLES - ahead] - energy[1:, :, behind]
    alive = own * theirs > 1e-8
    alike = np.where(alive, products / np.sqrt(np.maximum(own * theirs, 1e-8)), 0)
    # A lead that is flat in both records says nothing, either way.
    counted = ((own > 1e-4) | (theirs > 1e-4)).sum(axis=1).clip(1)
    return (alike.sum(axis=1) / counted).max(axis=-1)


@dataclass(frozen=True)
class Matches:
    """For each record searched: its best overlap with a training record, and that record's name."""

    similarity: np.ndarray
    record: list[str]


def find_near_copies(side: Measured, train: Records, trained: np.ndarray) -> Matches:
    """Shortlists training records by their beat, then compares whole signals. `trained` is their signatures."""
    count, found = min(_CANDIDATES, len(trained)), cosines(signatures(side.median_beats), trained)
    shortlists = np.array([np.argpartition(each, -count)[-count:].copy() for each in found])
    similarity, names = [], []
    for start in tqdm(range(0, len(shortlists), 128), "searching for copies", delay=2, unit_scale=128):
        places = shortlists[start : start + 128]
        candidates = ECGSet.read(train.take(places.ravel())).signals.reshape(*places.shape, -1, SAMPLES)
        for record, others, listed in zip(side.ecgs.signals[start:], candidates, places, strict=False):
            overlaps = best_overlap(record, others)
            similarity.append(overlaps.max())
            names.append(train.rows[listed[overlaps.argmax()]]["record"])
    return Matches(np.array(similarity), names)


def copy_figures(generated: Matches, real: Matches) -> Figures:
    sides = (generated.similarity, real.similarity)
    return {
        "near_copies": Figure(
            f"Share of near-copies (correlation over {NEAR_COPY})", "lower", *(estimate(x > NEAR_COPY) for x in sides)
        ),
        "nearest_correlation": Figure(
            "Correlation with the nearest training record, median",
            "like real",
            *(estimate(x, np.median) for x in sides),
        ),
    }
