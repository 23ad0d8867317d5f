"""Targeted recall: ask for a real record by its description, and see whether its own beat comes back."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from sediff.evaluation.figures import Figure, Figures
from sediff.evaluation.privacy.beats import RealBeats, cosines, signatures_of
from sediff.evaluation.privacy.shares import excess, share
from sediff.evaluation.sources import Source


class Rarity(NamedTuple):
    """Records whose rarest label is on `fewest` to `most` training records. Up to `asked` of them are asked for."""

    words: str
    fewest: int
    most: float
    asked: int


RARITIES = {
    "rare": Rarity("a rare label (under 70 training records)", 1, 69, 600),
    "uncommon": Rarity("an uncommon label (70 to 299 training records)", 70, 299, 200),
    "common": Rarity("only common labels, or none", 300, np.inf, 200),
}

# Unseen records are fewer, and each is asked for up to so many times as often, to narrow their interval.
_MOST_REPEATS = 4
# A dataset may hold one recording twice, and then both are the nearest.
_TIE = 1e-5


class Answers(NamedTuple):
    """Generated beats, each with the place among the real records of the one that was asked for."""

    signatures: np.ndarray
    targets: np.ndarray


def rarest_counts(real: RealBeats) -> np.ndarray:
    """For each record, how many training records have its rarest label."""
    counts = Counter(label for row in real.rows if row["split"] == "train" for label in row["labels"])
    return np.array([min((counts[label] for label in row["labels"]), default=np.inf) for row in real.rows])


def ask(
    source: Source, real: RealBeats, draws: int = 1, max_records: int | None = None, seed: int = 0
) -> dict[str, tuple[Answers, Answers]]:
    """By rarity, what is generated for the descriptions of training records, and of unseen ones."""
    counts, order, answers = rarest_counts(real), np.random.default_rng(seed).permutation(len(real.rows)), {}
    for name, rarity in RARITIES.items():
        fitting = order[((counts >= rarity.fewest) & (counts <= rarity.most) & real.has_beat)[order]]
        size = min(rarity.asked, max_records or rarity.asked)
        trained, unseen = (np.sort(fitting[real.trained[fitting] == side][:size]) for side in (True, False))
        if len(trained):
            repeats = int(np.clip(round(len(trained) / max(1, len(unseen))), 1, _MOST_REPEATS))
            answers[name] = _answers(source, real, trained, draws), _answers(source, real, unseen, draws * repeats)
    return answers


def _answers(source: Source, real: RealBeats, places: np.ndarray, draws: int) -> Answers:
    place_of = {real.rows[place]["record"]: place for place in places}
    found, targets = [], []
    for made in source.draws_for([real.rows[place] for place in places], draws):
        found.append(signatures_of(made.signals))
        targets += [place_of[row["record"]] for row in made.rows]
    return Answers(np.concatenate(found), np.array(targets, dtype=np.int64))


def recalled(answers: Answers, real: RealBeats) -> np.ndarray:
    """(2, answers): whether no real record is nearer than the one asked for; and than one of its patient's."""
    hits = [
        [each[target] > each.max() - _TIE, each[real.patients == real.patients[target]].max() > each.max() - _TIE]
        for each, target in zip(cosines(answers.signatures, real.signatures), answers.targets, strict=True)
    ]
    return np.array(hits, dtype=bool).reshape(-1, 2).T & answers.signatures.any(axis=1)


def recall_figures(answers: dict[str, tuple[Answers, Answers]], real: RealBeats) -> Figures:
    """`generated` is for training records, and `real` for unseen ones, which only a good guess can match."""
    figures: Figures = {}
    for name, sides in answers.items():
        of_record, of_patient = zip(
            *(
                [share(hits, real.patients[side.targets], len(set(side.targets))) for hits in recalled(side, real)]
                for side in sides
            ),
            strict=True,
        )
        if of_record[0] is None:
            continue
        title = f"{name.capitalize()} labels: "
        figures |= {
            f"recall_{name}": Figure(title + "nearest to that very record", "like real", *of_record),
            f"recall_{name}_excess": Figure(title + "training minus unseen", "lower", excess(*of_record), None),
            f"recall_{name}_patient": Figure(title + "nearest to a record of that patient", "like real", *of_patient),
        }
    return figures
