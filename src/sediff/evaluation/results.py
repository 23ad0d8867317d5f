"""The outcome of an evaluation, and its form in metrics.json."""

from dataclasses import asdict, dataclass, field
from typing import Any

from sediff.evaluation.figures import Figures
from sediff.evaluation.utility import ByLabel

FORMAT_VERSION = 1


@dataclass
class Results:
    """
    Attributes:
        figures: By section, then by name.
        by_label: Each label's AUROC, by what the classifier was trained and tested on.
        unmeasured: For the generated and the real records, in how many each interval could not be measured.
        near_copies: Each generated record that nearly equals a training record, and that record.
        skipped: The records that could not be generated or read, with the reason.
    """

    settings: dict[str, Any]
    figures: dict[str, Figures] = field(default_factory=dict)
    by_label: dict[str, ByLabel] = field(default_factory=dict)
    unmeasured: dict[str, dict[str, int]] = field(default_factory=dict)
    near_copies: dict[str, str] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **asdict(self)}
