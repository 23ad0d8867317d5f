"""All checks of privacy, as an evaluation runs them."""

from collections.abc import Sequence

import numpy as np

from sediff.data.schema import Records
from sediff.evaluation.figures import Figure, Figures
from sediff.evaluation.measured import Measured
from sediff.evaluation.privacy import membership, recall, signals
from sediff.evaluation.privacy.beats import RealBeats, signatures
from sediff.evaluation.privacy.copies import SAME_RECORDING, CopyFinder
from sediff.evaluation.privacy.shares import share
from sediff.evaluation.privacy.verdict import verdict_of
from sediff.evaluation.results import Results
from sediff.evaluation.sets import Row
from sediff.evaluation.sources import Source


class PrivacyChecks:
    """Each check adds its figures to `results`, and brings the verdict up to date.

    `known` is the dataset that the generator was trained on, with its held-out splits.
    """

    def __init__(self, results: Results, known: Records) -> None:
        self.results, self.train, self.real = results, known.split("train"), RealBeats.of(known)
        self.finder = CopyFinder(self.real)
        self._outright: set[str] = set()

    def _add(self, section: str, figures: Figures) -> None:
        sections = self.results.figures
        sections[section] = sections.get(section, {}) | figures
        judged = sections.get("privacy", {}) | sections.get("recall", {})
        self.results.verdict = verdict_of(judged, len(self._outright))

    def beat_copies(self, made: np.ndarray, rows: Sequence[Row], name: str = "beat_copies", which: str = "") -> None:
        """`made` are the signatures of generated records."""
        found, limit = self.finder.nearness(made), self.finder.limit()
        self._outright |= {found.record[index] for index in np.flatnonzero(found.ratio < SAME_RECORDING)}
        nearest_first = np.argsort(found.ratio)[: np.count_nonzero(found.ratio < limit)]
        self.results.beat_copies |= {rows[index]["record"]: found.record[index] for index in nearest_first}
        shares = share(found.ratio < limit), share(self.finder.unseen < limit)
        self._add("privacy", {name: Figure(f"Share of copied beats{which}", "lower", *shares)})

    def released(self, generated: Measured, real: Measured, parts: Sequence[np.ndarray]) -> None:
        """Of the set that the evaluation scores. `parts` are half A of each set, and half B of the real one."""
        sides, trained = (generated, real), self.real.signatures[self.real.trained]
        shapes = [signatures(side.median_beats) for side in sides]
        self.beat_copies(shapes[0], generated.ecgs.rows)
        matches = [signals.find_near_copies(side, self.train, trained) for side in sides]
        copies = np.flatnonzero(matches[0].similarity > signals.NEAR_COPY)
        self.results.near_copies = {generated.ecgs.rows[i]["record"]: matches[0].record[i] for i in copies}
        risks = (
            membership.membership_advantage(own, [row["patient"] for row in side.ecgs.rows], self.real)
            for own, side in zip(shapes, sides, strict=True)
        )
        risk = {"membership_risk": Figure("Membership-inference advantage", "like real", *risks)}
        nnaa = membership.nnaa_figures((shapes[0][parts[0]], shapes[1][parts[1]]), shapes[1][parts[2]], trained)
        self._add("privacy", signals.copy_figures(*matches) | risk | nnaa)

    def targeted(self, source: Source, draws: int, max_records: int | None, seed: int) -> None:
        """Of records that a paired `source` makes for the descriptions of training records."""
        answers = recall.ask(source, self.real, draws, max_records, seed)
        if trained := [sides[0] for sides in answers.values() if len(sides[0].targets)]:
            rows = [self.real.rows[place] for each in trained for place in each.targets]
            made = np.concatenate([each.signatures for each in trained])
            self.beat_copies(made, rows, "targeted_copies", ", when training records are asked for")
            self._add("recall", recall.recall_figures(answers, self.real))
