"""Choosing the beats of each ECG."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from sediff.conditioning.metadata import Metadata
from sediff.ecg.beats import Beats
from sediff.models.rhythm import RhythmModel

_ATTEMPTS = 12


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
    rngs = [np.random.default_rng([seed, 1]) for seed in seeds]
    planned: dict[int, Beats] = {}
    pending = list(range(len(seeds)))
    for _ in range(_ATTEMPTS):
        drawn = rhythm_model.sample_beats(
            summary[pending], [patients[i] for i in pending], [rngs[i] for i in pending], [times[i] for i in pending]
        )
        planned.update(zip(pending, drawn, strict=True))
        if not (pending := [i for i in pending if not _shows(statements[i], planned[i])]):
            break
    return [planned[i] for i in range(len(seeds))]
