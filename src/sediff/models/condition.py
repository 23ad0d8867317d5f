"""How the networks read age, sex and heart rate, and the summary of a text."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from sediff.conditioning.metadata import Metadata

METADATA_FEATURES = 6


def metadata_features(patients: Sequence[Metadata]) -> Tensor:
    """(batch, 6): sex, age and whether it is known, then rate, RR interval and whether they are known."""
    rows = []
    for patient in patients:
        sex = {"F": 1.0, "M": -1.0, None: 0.0}[patient.sex]
        age = [0.0, 0.0] if patient.age is None else [(patient.age - 60) / 20, 1.0]
        rate = patient.heart_rate
        rows.append([sex, *age, *([3 * math.log(rate / 75), 3 * (75 / rate - 1), 1.0] if rate else [0.0] * 3)])
    return torch.tensor(rows)


class SummaryEmbedding(nn.Sequential):
    """Embeds a text's summary token."""

    def __init__(self, text_dim: int, width: int) -> None:
        super().__init__(nn.Linear(text_dim, width), nn.SiLU(), nn.Linear(width, width))

    def forward(self, summary: Tensor) -> Tensor:
        # Summaries have a norm near 1, where a linear layer is initialised for elements near 1.
        return super().forward(6 * summary)
