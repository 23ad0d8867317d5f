"""Choosing the beats of each ECG."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from sediff.conditioning.metadata import Metadata
from sediff.ecg.beats import Beats
from sediff.models.rhythm import RhythmModel

# A round costs nearly the same however many attempts it holds.
_ROUNDS = (range(1), range(1, 16))


def _shows(codes: Sequence[str], beats: Beats) -> bool:
    """Whether the strip holds the events that the statements name, away from its ends."""
    intervals = np.diff(beats.times)
    early = intervals[:-1] < 0.85 * intervals[1:]
    ectopic = beats.ectopic[1:-1]
    if "PVC" in codes and not (ectopic & (early | ("AFIB" in codes))).any():
        return False
    if "PAC" in codes and not (early & ~ectopic).any():
        return False
    for code, period in (("BIGU", 2), ("TRIGU", 3)):
        if code in codes and not (early[2 * period :] & early[period:-period] & early[: -2 * period]).any():
            return False
    return "PRC(S)" not in codes or bool(early.any())


def plan_beats(
    rhythm_model: RhythmModel,
    summary: Tensor,
    patients: Sequence[Metadata],
    statements: Sequence[Sequence[str]],
    seeds: Sequence[int],
    times: Sequence[np.ndarray | None],
) -> list[Beats]:
    """Draw from the rhythm model, and again where a strip labelled with premature beats happens to have none."""
    planned: dict[int, Beats] = {}
    pending = list(range(len(seeds)))
    for attempts in _ROUNDS:
        rows = [row for row in pending for _ in attempts]
        rngs = [np.random.default_rng([seeds[row], 1, attempt]) for row in pending for attempt in attempts]
        drawn = rhythm_model.sample_beats(summary[rows], [patients[i] for i in rows], rngs, [times[i] for i in rows])
        for row, beats in zip(rows, drawn, strict=True):
            if row in pending:
                planned[row] = beats
                if _shows(statements[row], beats):
                    pending.remove(row)
        if not pending:
            break
    return [planned[i] for i in range(len(seeds))]
