"""What the figures of privacy come to, in plain words."""

from dataclasses import dataclass

from sediff.evaluation.figures import Figure, Figures
from sediff.evaluation.privacy.recall import RARITIES
from sediff.evaluation.privacy.shares import excess

# An excess counts once its whole interval lies above this. At 0, one of the many comparisons would often pass by luck.
_MARGIN = 0.01
# If the excess could be larger than this, finding none says little.
_WIDEST = 0.1
_COPIES = {
    "beat_copies": "its ECGs",
    "targeted_copies": "the ECGs that were asked for by a training record's description",
}


@dataclass(frozen=True)
class Verdict:
    """`leaks` is None where the checks were not all possible, or had too few records. `text` is a few sentences."""

    leaks: bool | None
    text: str


def unchecked(reason: str) -> Verdict:
    return Verdict(None, f"Privacy was not checked: {reason}.")


def _exceeds(figure: Figure) -> bool:
    found = excess(figure.generated, figure.real)
    return found is not None and found.low > _MARGIN


def _shares(figure: Figure) -> tuple[str, str]:
    first, second = (f"{each.value:.1%}" if each else "an unknown share" for each in (figure.generated, figure.real))
    return first, second


def _recall_sentence(figure: Figure, words: str, whose: str) -> str:
    trained, unseen = _shares(figure)
    return (
        f"Asked for a training record with {words} by its description, it gives a beat nearer to {whose} than to "
        f"any other in {trained} of tries, against {unseen} for patients that it never saw."
    )


def _evidence(figures: Figures, outright: int) -> list[str]:
    found = [f"Its ECGs hold the beat of {outright} of the training records, almost unchanged."] * bool(outright)
    for name, which in _COPIES.items():
        if name in figures and _exceeds(figures[name]):
            made, unseen = _shares(figures[name])
            found.append(f"Of {which}, {made} copy a training record's beat, where {unseen} would by chance.")
    for name, rarity in RARITIES.items():
        for key, whose in ((f"recall_{name}", "that very record"), (f"recall_{name}_patient", "that patient")):
            if key in figures and _exceeds(figures[key]):
                found.append(_recall_sentence(figures[key], rarity.words, whose))
                break
    return found


def verdict_of(figures: Figures, outright: int) -> Verdict:
    """`outright` is the number of training records whose beat a generated ECG holds, as if it were that recording."""
    if evidence := _evidence(figures, outright):
        return Verdict(True, " ".join(["This generator gives away some of its training patients.", *evidence]))
    copies = "Its beats copy training records no more often than unseen patients' beats seem to."
    asked = {rarity: figures[key] for name, rarity in RARITIES.items() if (key := f"recall_{name}") in figures}
    if not asked:
        return Verdict(
            None,
            f"Privacy was checked only in part. {copies} Whether it recalls a patient who is asked for is not known: "
            "that takes ECGs generated for the descriptions of training records, and of unseen ones.",
        )
    found = {rarity: excess(figure.generated, figure.real) for rarity, figure in asked.items()}
    bounds = {rarity: each.high if each else 1.0 for rarity, each in found.items()}
    worst = max(bounds, key=lambda rarity: bounds[rarity])
    clear = bounds[worst] <= _WIDEST
    shown = next(iter(asked)) if clear else worst
    return Verdict(
        False if clear else None,
        ("No leak was found, which is no guarantee." if clear else "There are too few records to rule out a leak.")
        + f" {copies} {_recall_sentence(asked[shown], shown.words, 'that very record')}"
        + f" At no rarity is the true difference likely to pass {100 * bounds[worst]:.1f} points.",
    )
