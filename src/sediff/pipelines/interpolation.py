"""Conditions between two prompts (SSSD-ECG Sec. 3.3)."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import torch

from sediff.models.text import TextContext


def interpolation_weights(weights: int | Sequence[float]) -> list[float]:
    """The end's share in each ECG; a whole number asks for that many, evenly from 0 to 1."""
    try:
        shares = np.linspace(0, 1, int(weights)) if isinstance(weights, Integral) else np.array(weights, dtype=float)
    except (TypeError, ValueError):
        shares = np.zeros(0)
    if shares.ndim != 1 or not len(shares) or not ((shares >= 0) & (shares <= 1)).all():
        raise ValueError(f"`weights` must be a count, or a list of numbers from 0 to 1, not {weights!r}.")
    return list(shares.tolist())


def blend(pair: TextContext, shares: Sequence[float]) -> TextContext:
    """Between the two texts of `pair`, token by token. Shares of 0 and 1 give exactly those texts."""
    start, end = pair.embeddings * pair.mask[..., None]
    weights = start.new_tensor(shares)[:, None]
    return TextContext(
        torch.lerp(start, end, weights[..., None]), pair.mask[0] & (weights < 1) | pair.mask[1] & (weights > 0)
    )
