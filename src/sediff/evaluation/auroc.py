"""AUROC with a bootstrap interval."""

import numpy as np
from sklearn.metrics import roc_auc_score

from sediff.evaluation.figures import Estimate, interval, resamples


def resample_counts(count: int) -> np.ndarray:
    """(resamples, count): how often each record is drawn."""
    return np.stack([np.bincount(drawn, minlength=count) for drawn in resamples(count)]).astype(np.float32)


def _resampled(truth: np.ndarray, scores: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The AUROC of every resample from one sort, where scikit-learn would sort for each."""
    order = np.flatnonzero(~truth)[np.argsort(scores[~truth])]
    below = np.pad(counts[:, order].cumsum(axis=1), ((0, 0), (1, 0)))
    beaten = sum(below[:, np.searchsorted(scores[order], scores[truth], side)] for side in ("left", "right"))
    pairs = counts[:, truth].sum(axis=1) * below[:, -1]
    return (counts[:, truth] * beaten).sum(axis=1) / np.where(pairs > 0, 2 * pairs, np.nan)


def auroc_by_label(truth: np.ndarray, scores: np.ndarray) -> tuple[Estimate | None, list[Estimate | None]]:
    """The macro average, and each label's own with its positives as `n`, for (records, labels).

    A label that no record has, or every record, is None and stays out of the average.
    """
    counts, by_label, resampled = resample_counts(len(truth)), [], []
    for has, score in zip(truth.T, scores.T, strict=True):
        if has.any() and not has.all():
            resampled.append(_resampled(has, score, counts))
            by_label.append(interval(roc_auc_score(has, score), resampled[-1], int(has.sum())))
        else:
            by_label.append(None)
    values = np.array([[each.value] for each in by_label if each])
    if not len(values):
        return None, by_label
    # A resample may miss a rare label. It then counts at its own value, or the average would change meaning.
    macro = np.where(np.isnan(resampled), values, resampled).mean(axis=0)
    return interval(values.mean(), macro, len(truth)), by_label


def auroc(truth: np.ndarray, scores: np.ndarray) -> Estimate | None:
    return auroc_by_label(truth[:, None], scores[:, None])[0]
