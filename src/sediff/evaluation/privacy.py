"""Whether generated records give away the records that the generator was trained on."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from tqdm.auto import tqdm

from sediff.data.schema import Records
from sediff.ecg.beats import usual_beats
from sediff.ecg.leads import INDEPENDENT_LEADS
from sediff.evaluation.auroc import auroc
from sediff.evaluation.figures import Estimate, Figure, Figures, estimate, interval, resamples
from sediff.evaluation.measured import BEAT_SHAPE, Measured
from sediff.evaluation.sets import RATE, SAMPLES, ECGSet

NEAR_COPY = 0.95

_CANDIDATES = 6
_MIN_OVERLAP = SAMPLES // 2
_MAX_NNAA_RECORDS = 4096


def signatures(median_beats: np.ndarray) -> np.ndarray:
    """Unit vectors of the beat's shape, which neither a shift in time nor a lead's gain changes."""
    leads = median_beats[:, INDEPENDENT_LEADS]
    leads = leads - leads.mean(axis=-1, keepdims=True)
    leads /= np.maximum(np.linalg.norm(leads, axis=-1, keepdims=True), 1e-6) * np.sqrt(leads.shape[1])
    return leads.reshape(len(leads), -1)


def training_signatures(train: Records) -> np.ndarray:
    medians = np.zeros((len(train), *BEAT_SHAPE), dtype=np.float32)
    for start in tqdm(range(0, len(train), 512), "reading the training set", delay=2, unit_scale=512):
        part = train.take(range(start, min(start + 512, len(train))))
        for median, signals, beats in zip(medians[start:], ECGSet.read(part).signals, part.beats(), strict=False):
            if len(cycles := usual_beats(signals, RATE, beats)):
                median[:] = np.median(cycles, axis=0)
    return signatures(medians)


def _nearest(queries: np.ndarray, among: np.ndarray, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The highest cosine of each query, and the places of its `count` nearest, unordered."""
    best, places, count = [], [], min(count, len(among))
    step = max(1, 2**24 // len(among))
    for start in range(0, len(queries), step):
        cosines = queries[start : start + step] @ among.T
        best.append(cosines.max(axis=1))
        places.append(np.argpartition(cosines, -count, axis=1)[:, -count:])
    return np.concatenate(best), np.concatenate(places)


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
    cosines = np.where(alive, products / np.sqrt(np.maximum(own * theirs, 1e-8)), 0)
    # A lead that is flat in both records says nothing, either way.
    counted = ((own > 1e-4) | (theirs > 1e-4)).sum(axis=1).clip(1)
    return (cosines.sum(axis=1) / counted).max(axis=-1)


@dataclass(frozen=True)
class Matches:
    """For each record searched: its best overlap with a training record, and that record's name."""

    similarity: np.ndarray
    record: list[str]


def find_near_copies(side: Measured, train: Records, trained: np.ndarray) -> Matches:
    """Shortlists training records by their beat, then compares whole signals. `trained` is their signatures."""
    shortlists = _nearest(signatures(side.median_beats), trained, _CANDIDATES)[1]
    similarity, names = [], []
    for start in tqdm(range(0, len(shortlists), 128), "searching for copies", delay=2, unit_scale=128):
        places = shortlists[start : start + 128]
        candidates = ECGSet.read(train.take(places.ravel())).signals.reshape(*places.shape, -1, SAMPLES)
        for record, others, listed in zip(side.ecgs.signals[start:], candidates, places, strict=False):
            overlaps = best_overlap(record, others)
            similarity.append(overlaps.max())
            names.append(train.rows[listed[overlaps.argmax()]]["record"])
    return Matches(np.array(similarity), names)


def membership_advantage(released: np.ndarray, members: np.ndarray, others: np.ndarray) -> Estimate | None:
    """2·AUROC - 1 of an attacker who takes a record near a released one for a training record."""
    scores = _nearest(np.concatenate([members, others]), released)[0]
    area = auroc(np.arange(len(scores)) < len(members), scores)
    return area and Estimate(2 * area.value - 1, 2 * area.low - 1, 2 * area.high - 1, area.n)


def _nearer_to_own_side(real: np.ndarray, released: np.ndarray) -> np.ndarray:
    """For each record of both sets, whether its nearest neighbour is of its own set."""
    both = np.concatenate([real, released])
    cosines = both @ both.T
    np.fill_diagonal(cosines, -2)
    to_real, to_released = cosines[:, : len(real)].max(axis=1), cosines[:, len(real) :].max(axis=1)
    return np.where(np.arange(len(both)) < len(real), to_real > to_released, to_released > to_real)


def privacy_figures(sides: tuple[np.ndarray, np.ndarray], held_out: np.ndarray, trained: np.ndarray) -> Figures:
    """From signatures. `sides` are the generated records of half A's patients, and real half A.

    `held_out` is real half B. NNAA (Yale et al. 2020) needs sets of one size, so the larger are cut down.
    """
    size = min(*map(len, sides), len(held_out), len(trained), _MAX_NNAA_RECORDS)
    members = trained[np.random.default_rng(0).permutation(len(trained))[:size]]
    accuracies, losses = [], []
    for side in sides:
        of_members, of_others = (_nearer_to_own_side(x[:size], side[:size]) for x in (members, held_out))
        means = [x[resamples(2 * size, i)].mean(axis=1) for i, x in enumerate((of_members, of_others))]
        accuracies.append(interval(of_members.mean(), means[0], size))
        losses.append(interval(of_others.mean() - of_members.mean(), means[1] - means[0], size))
    risks = (membership_advantage(side, trained, held_out) for side in sides)
    return {
        "membership_risk": Figure("Membership-inference advantage", "like real", *risks),
        "nnaa": Figure("Nearest-neighbour adversarial accuracy on training records", "like real", *accuracies),
        "nnaa_loss": Figure("The same on held-out records, minus that", "like real", *losses),
    }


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
