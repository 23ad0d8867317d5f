"""The real-against-real reference of paired figures: another real patient with the same description."""

from collections.abc import Sequence

import numpy as np

from sediff.evaluation.sets import Row, label_matrix


def _described(rows: Sequence[Row]) -> np.ndarray:
    """Scaled so that 20 bpm, 40 years and the other sex weigh alike."""
    return np.array(
        [[(row["heart_rate"] or 75) / 20, (row["age"] or 60) / 40, float(row["sex"] == "F")] for row in rows]
    )


def choose_stand_ins(rows: Sequence[Row], pool: Sequence[Row], apart: bool = False) -> np.ndarray:
    """For each row, the place in `pool` of the nearest record by labels, then by rate, age and sex.

    No record is used twice while an unused one is left. `apart` is for a pool that holds the rows' own
    patients, who cannot stand in for themselves.
    """
    labels = sorted({label for row in rows for label in row["labels"]})
    has, sizes = label_matrix(pool, labels).T.copy(), np.array([len(row["labels"]) for row in pool])
    described, used, chosen = _described(pool).T.copy(), np.zeros(len(pool)), []
    patients = np.array([row["patient"] for row in pool] if apart else [])
    for row, own, description in zip(rows, label_matrix(rows, labels), _described(rows), strict=True):
        differing = sizes + len(row["labels"]) - 2 * has[own].sum(axis=0)
        cost = 2 * differing + np.abs(described - description[:, None]).sum(axis=0) + 1e3 * used
        if apart:
            cost[patients == row["patient"]] = np.inf
        chosen.append(int(cost.argmin()))
        used[chosen[-1]] += 1
    return np.array(chosen, dtype=np.int64)
