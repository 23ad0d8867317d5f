"""The experiments that train classifiers. Each classifier is trained once, whichever experiments need it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from sklearn.metrics import accuracy_score, f1_score

from sediff.data.schema import Records
from sediff.evaluation.auroc import auroc
from sediff.evaluation.classifier import ECGClassifier, Recipe, train_classifier, training_key
from sediff.evaluation.figures import Estimate, Figure, Figures, estimate, interval, resamples
from sediff.evaluation.sets import ECGSet, Row
from sediff.evaluation.sources import Source
from sediff.evaluation.utility import ByLabel, score

SENSITIVITY = 0.9

_MIN_POSITIVES = 10
_MINORITY_SHARE = 0.1
_MAX_CLASS_SIZE = 2000
_Belongs = Callable[[Row], bool]
# For each task of SE-Diff Table 3: who is in the majority class, and who in the minority.
_IMBALANCED: dict[str, tuple[_Belongs, _Belongs]] = {
    "sex": (lambda row: row["sex"] == "F", lambda row: row["sex"] == "M"),
    "svt": (
        lambda row: "SR" in row["labels"] and not {"SVTAC", "PSVT"} & set(row["labels"]),
        lambda row: bool({"SVTAC", "PSVT"} & set(row["labels"])),
    ),
}


@dataclass
class Experiments:
    """Each public method is one experiment. `judge` stands in for a classifier that it already is."""

    source: Source
    train_records: Records
    other_held_out: Records
    test: ECGSet
    generated_test: ECGSet
    judge: ECGClassifier
    recipe: Recipe
    folder: Path
    seed: int
    by_label: dict[str, ByLabel] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @cached_property
    def _real(self) -> ECGSet:
        return ECGSet.read(self.train_records)

    @cached_property
    def _generated(self) -> ECGSet:
        made = self.source.records_for(self.train_records.rows)
        if sum(bool(row["labels"]) for row in made.rows) < _MIN_POSITIVES:
            raise ValueError(
                "The experiments need generated records to train on: one for each training record of "
                "--write-prompts, or a manifest that says what each record shows."
            )
        return made

    @cached_property
    def _labels(self) -> list[str]:
        return sorted({label for row in self.train_records.rows for label in row["labels"]})

    def _trained(self, *parts: ECGSet, labels: Sequence[str] = ()) -> ECGClassifier:
        parts = tuple(part for part in parts if len(part))
        records, labels = parts[0] if len(parts) == 1 else ECGSet.joined(parts), labels or self._labels
        if training_key(records, labels, self.recipe, self.seed) == self.judge.config.trained_on:
            return self.judge
        return train_classifier(records, labels, self.recipe, self.folder, self.seed)

    def _on_real(self, *parts: ECGSet) -> Estimate | None:
        return score(self._trained(*parts), self.test)[0]

    def _first_folds(self, records: ECGSet, count: int) -> ECGSet:
        """Records that have no folds, or all the same, are dealt into eight."""
        folds = np.array([row["fold"] or 1 for row in records.rows])
        return records.take((folds if len(set(folds)) > 1 else np.arange(len(folds)) % 8 + 1) <= count)

    def utility(self) -> Figures:
        """SSSD-ECG Table 1."""
        macro = {}
        trained = {"generated": self._trained(self._generated), "real": self._trained(self._real)}
        for train, classifier in trained.items():
            for test, records in (("real", self.test), ("generated", self.generated_test)):
                # Without pairs there is one generated set, and it cannot test what it has trained.
                if self.source.paired or "real" in (train, test):
                    macro[train, test], by_label = score(classifier, records)
                    self.by_label[f"train {train}, test {test}"] = by_label
        return {
            f"train_{train}_test_{test}": Figure(
                f"Macro-AUROC, trained on {train}, tested on {test}", "higher", value, macro["real", "real"]
            )
            for (train, test), value in macro.items()
            if "generated" in (train, test)
        }

    def filter(self) -> Figures:
        """Training only on the generated records in which the judge finds every label."""
        made = self._generated
        kept = self.judge.confirms(
            self.judge.predict(made.signals).probabilities, made.targets(self.judge.config.labels)
        )
        if kept.sum() < _MIN_POSITIVES:
            self.notes.append(f"Only {kept.sum()} generated records are faithful, too few to train on.")
            return {}
        title = f"Macro-AUROC on real, trained on the {kept.sum()} faithful of {len(made)} generated records"
        return {"faithful_only": Figure(title, "higher", self._on_real(made.take(kept)), self._on_real(self._real))}

    def augmentation(self) -> Figures:
        """MIDT-ECG Table 3."""
        alone = self._on_real(self._real)
        return {
            f"generated_folds_{count}": Figure(
                f"Macro-AUROC on real, trained on all real and {count} generated folds",
                "higher",
                self._on_real(self._real, self._first_folds(self._generated, count)),
                alone,
            )
            for count in range(1, 9)
        }

    def substitution(self) -> Figures:
        """MIDT-ECG Table 4. The reference is the real folds alone."""
        figures = {}
        for count in range(9):
            real = self._first_folds(self._real, count)
            figures[f"real_folds_{count}"] = Figure(
                f"Macro-AUROC on real, trained on all generated and {count} real folds",
                "higher",
                self._on_real(real, self._generated),
                self._on_real(real) if len(real) else None,
            )
        return figures

    def specificity(self) -> Figures:
        """MultiODE-GAN Table 1: thresholds are set for a sensitivity on the other held-out split."""
        classifiers = self._trained(self._real, self._generated), self._trained(self._real)
        if not (figures := specificity_figures(classifiers, ECGSet.read(self.other_held_out), self.test)):
            self.notes.append(f"No label has {_MIN_POSITIVES} held-out records to set a threshold on.")
        return figures

    def imbalance(self) -> Figures:
        """SE-Diff Table 3. Generated records make up for nine tenths of a class; the reference has all real."""
        figures = {}
        for task, belongs in _IMBALANCED.items():
            majority, minority = _balanced(self.train_records.rows, belongs, self.seed)
            tested = _balanced(self.test.rows, belongs, self.seed)
            kept = max(1, round(_MINORITY_SHARE * len(minority)))
            if len(minority) < _MIN_POSITIVES or len(tested[1]) < 2:
                self.notes.append(f"The {task} imbalance experiment needs more records of its two classes.")
                continue
            many, few, all_real = (
                ECGSet.read(self.train_records.take(x)) for x in (majority, minority[:kept], minority)
            )
            made = self.source.records_for(all_real.rows[kept:])
            made = made.take([i for i, row in enumerate(made.rows) if belongs[1](row)][: len(minority) - kept])
            test, truth = self.test.take(np.concatenate(tested)), np.repeat([False, True], len(tested[0]))
            scores = []
            for parts in ((few, made), (few,), (all_real,)):
                marked = [part.labelled([["minority"]] * len(part)) for part in parts]
                classifier = self._trained(many.labelled([[]] * len(many)), *marked, labels=["minority"])
                scores.append(_binary_scores(truth, classifier.predict(test.signals).probabilities[:, 0]))
            for name, augmented, skewed, balanced in zip(("F1", "accuracy", "AUROC"), *scores, strict=True):
                for regime, value in (("augmented", augmented), ("skewed", skewed)):
                    title = f"{name} for {task}, {regime} ({kept} real minority records to {len(majority)})"
                    figures[f"{task}_{name.lower()}_{regime}"] = Figure(title, "higher", value, balanced)
        return figures


EXPERIMENTS = ("utility", "filter", "imbalance", "augmentation", "substitution", "specificity")


def specificity_figures(classifiers: Sequence[ECGClassifier], held_out: ECGSet, test: ECGSet) -> Figures:
    """Of a classifier trained with generated records, and of one without, for each label that is common enough."""
    labels = classifiers[0].config.labels
    known, truth, sides = held_out.targets(labels), test.targets(labels), []
    common = np.flatnonzero(known.sum(axis=0) >= _MIN_POSITIVES)
    for classifier in classifiers if len(common) else ():
        setting, testing = (classifier.predict(x.signals).probabilities for x in (held_out, test))
        limits = {i: np.quantile(setting[known[:, i], i], 1 - SENSITIVITY, method="lower") for i in common}
        sides.append({i: estimate(testing[~truth[:, i], i] < limit) for i, limit in limits.items()})
    title = f"Specificity for {{}} at {SENSITIVITY:.0%} sensitivity, with generated records added"
    return {labels[i]: Figure(title.format(labels[i]), "higher", sides[0][i], sides[1][i]) for i in common}


def _balanced(rows: Sequence[Row], belongs: Sequence[_Belongs], seed: int) -> list[np.ndarray]:
    """The places of equally many records of each class, in random order."""
    rng = np.random.default_rng(seed)
    classes = [rng.permutation(np.flatnonzero([test(row) for row in rows])) for test in belongs]
    return [places[: min(_MAX_CLASS_SIZE, *map(len, classes))] for places in classes]


def _binary_scores(truth: np.ndarray, probabilities: np.ndarray) -> list[Estimate | None]:
    found = probabilities >= 0.5
    measures = (lambda a, b: f1_score(a, b, average="macro", zero_division=0), accuracy_score)
    drawn = resamples(len(truth))
    counted = [interval(f(truth, found), [f(truth[i], found[i]) for i in drawn], len(truth)) for f in measures]
    return [*counted, auroc(truth, probabilities)]
