"""The outcome of an evaluation, and its form in metrics.json."""

from dataclasses import asdict, dataclass, field
from typing import Any

from sediff.evaluation.figures import Figures
from sediff.evaluation.privacy.verdict import Verdict, unchecked
from sediff.evaluation.utility import ByLabel
from sediff.pipelines.storage.card import METRICS_FORMAT

FORMAT_VERSION = METRICS_FORMAT


@dataclass
class Results:
    """
    Attributes:
        verdict: What the checks of privacy come to.
        figures: By section, then by name.
        by_label: Each label's AUROC, by what the classifier was trained and tested on.
        unmeasured: For the generated and the real records, in how many each interval could not be measured.
        near_copies: Each generated record that nearly equals a training record, and that record.
        beat_copies: The same for each whose beat is a training record's.
        skipped: The records that could not be generated or read, with the reason.
    """

    settings: dict[str, Any]
    figures: dict[str, Figures] = field(default_factory=dict)
    by_label: dict[str, ByLabel] = field(default_factory=dict)
    unmeasured: dict[str, dict[str, int]] = field(default_factory=dict)
    near_copies: dict[str, str] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    beat_copies: dict[str, str] = field(default_factory=dict)
    verdict: Verdict = field(default_factory=lambda: unchecked("nothing was compared with the training records"))

    def to_dict(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **asdict(self)}
