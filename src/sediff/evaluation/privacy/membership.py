"""Whether a set of released records lies nearer to the training patients than to unseen ones."""

from collections.abc import Sequence

import numpy as np

from sediff.evaluation.figures import Estimate, Figure, Figures, interval, resamples
from sediff.evaluation.privacy.beats import RealBeats, cosines
from sediff.evaluation.privacy.shares import share

_MAX_NNAA_RECORDS = 4096


def membership_advantage(released: np.ndarray, patients: Sequence[str], real: RealBeats) -> Estimate | None:
    """Of an attacker who takes the real record nearest to each released one for a training record.

    It is 0 if that is right as often as a blind guess, and 1 if always, however few records are released. Each
    one's own patient, or the one whose description it was made for, is left out of its search.
    """
    right, chances, has_beat = [], [], released.any(axis=1)
    for found, patient in zip(cosines(released[has_beat], real.signatures), np.array(patients)[has_beat], strict=True):
        searched = real.has_beat & (real.patients != real.patient_numbers.get(patient, -1))
        if 0 < (members := np.count_nonzero(real.trained & searched)) < (count := np.count_nonzero(searched)):
            right.append(real.trained[np.where(searched, found, -2).argmax()])
            chances.append(members / count)
    if (hits := share(np.array(right))) is None:
        return None
    value, low, high = (np.array([hits.value, hits.low, hits.high]) - np.mean(chances)) / (1 - np.mean(chances))
    return Estimate(float(value), float(low), float(high), hits.n)


def _nearer_to_own_side(real: np.ndarray, released: np.ndarray) -> np.ndarray:
    """For each record of both sets, whether its nearest neighbour is of its own set."""
    both = np.concatenate([real, released])
    alike = both @ both.T
    np.fill_diagonal(alike, -2)
    to_real, to_released = alike[:, : len(real)].max(axis=1), alike[:, len(real) :].max(axis=1)
    return np.where(np.arange(len(both)) < len(real), to_real > to_released, to_released > to_real)


def nnaa_figures(sides: tuple[np.ndarray, np.ndarray], held_out: np.ndarray, trained: np.ndarray) -> Figures:
    """From signatures. `sides` are the generated records of half A's patients, and real half A.

    `held_out` are other real records that the generator never saw.
    NNAA (Yale et al. 2020) needs sets of one size, so the larger are cut down.
    """
    size = min(*map(len, sides), len(held_out), len(trained), _MAX_NNAA_RECORDS)
    members = trained[np.random.default_rng(0).permutation(len(trained))[:size]]
    accuracies, losses = [], []
    for side in sides:
        of_members, of_others = (_nearer_to_own_side(x[:size], side[:size]) for x in (members, held_out))
        means = [x[resamples(2 * size, i)].mean(axis=1) for i, x in enumerate((of_members, of_others))]
        accuracies.append(interval(of_members.mean(), means[0], size))
        losses.append(interval(of_others.mean() - of_members.mean(), means[1] - means[0], size))
    return {
        "nnaa": Figure("Nearest-neighbour adversarial accuracy on training records", "like real", *accuracies),
        "nnaa_loss": Figure("The same on held-out records, minus that", "like real", *losses),
    }
