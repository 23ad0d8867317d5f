"""What a classifier trained on real records makes of generated ones."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sediff.data.schema import label_matrix
from sediff.evaluation.auroc import auroc_by_label
from sediff.evaluation.classifier import ECGClassifier
from sediff.evaluation.figures import Estimate, Figure, Figures, estimate
from sediff.evaluation.judges import BUNDLED_JUDGES, load_judges
from sediff.evaluation.sets import ECGSet

ByLabel = dict[str, Estimate | None]


def score(classifier: ECGClassifier, records: ECGSet, probabilities: Any = None) -> tuple[Estimate | None, ByLabel]:
    """The macro-AUROC, and each label's."""
    labels = classifier.config.labels
    if probabilities is None:
        probabilities = classifier.predict(records.signals).probabilities
    macro, by_label = auroc_by_label(records.targets(labels), probabilities)
    return macro, dict(zip(labels, by_label, strict=True))


def classifier_figures(
    classifier: ECGClassifier, sides: Sequence[ECGSet], probabilities: Sequence[np.ndarray]
) -> tuple[Figures, dict[str, ByLabel]]:
    """`sides` are the generated and the real records. Only labels that both have are scored."""
    labels = classifier.config.labels
    targets = [side.targets(labels) for side in sides]
    shared = np.logical_and.reduce([has.any(axis=0) & ~has.all(axis=0) for has in targets])
    scored = [auroc_by_label(has & shared, found) for has, found in zip(targets, probabilities, strict=True)]
    faithful = [
        estimate(classifier.confirms(found, has)[has.any(axis=1)])
        for has, found in zip(targets, probabilities, strict=True)
    ]
    figures = {
        "auroc": Figure(
            f"Macro-AUROC over {shared.sum()} labels, trained on real", "higher", scored[0][0], scored[1][0]
        ),
        "faithfulness": Figure("Share of records whose every label is found", "higher", *faithful),
    }
    columns = ("train real, test generated", "train real, test real")
    return figures, {name: dict(zip(labels, s[1], strict=True)) for name, s in zip(columns, scored, strict=True)}


def faithful(
    signals: np.ndarray,
    labels: Sequence[Sequence[str]],
    sampling_rate: float = 500,
    judges: str | Path = BUNDLED_JUDGES,
) -> np.ndarray:
    """For each generated ECG (records, 12, samples), whether a classifier finds all of its `labels` in it.

    The labels are statement codes, such as ["AFIB", "CLBBB"]. Use the result to filter a cohort.
    """
    classifier = load_judges(judges)[0]
    if signals.ndim != 3 or signals.shape[1] != 12 or len(signals) != len(labels):
        raise ValueError(f"`signals` must be ({len(labels)}, 12, samples) for these labels, not {signals.shape}.")
    if unknown := {label for own in labels for label in own} - set(classifier.config.labels):
        raise ValueError(f"The classifier has no label {min(unknown)!r}. Give each ECG a list of statement codes.")
    rows = [{"labels": own} for own in labels]
    probabilities = classifier.predict(ECGSet.of(signals, sampling_rate, rows, filtered=True).signals).probabilities
    return classifier.confirms(probabilities, label_matrix(rows, classifier.config.labels))
