"""The rhythm model's draws, from one beat to the next.

This is the arithmetic of `RhythmModel.forward`, in NumPy. A step is a few dozen operations on short rows, and torch
takes several times as long to start each one.
"""

from typing import Any

import numpy as np
import torch
from scipy.special import expit
from torch import Tensor

# The shortest and the longest interval that is drawn, as log(RR / mean RR).
_RATIOS = (-1.2, 1.0)


def _plain(tensor: Tensor) -> Tensor:
    return tensor.detach().to("cpu", torch.float32)


def _times(rows: np.ndarray, weight: Tensor) -> np.ndarray:
    """`rows @ weight`, by torch: NumPy's threads would go on spinning, and slow down torch's."""
    return torch.from_numpy(rows).mm(weight).numpy()


def _silu(values: np.ndarray) -> np.ndarray:
    return values * expit(values)


class _Head:
    """Two layers that read the recurrent state, the condition, and perhaps more."""

    def __init__(self, layers: Any, condition: Tensor) -> None:
        width, first = condition.shape[1], _plain(layers[0].weight).T
        self.of_state, self.of_more = first[:width], first[2 * width :].numpy()
        self.steady = torch.addmm(_plain(layers[0].bias), condition, first[width : 2 * width]).numpy()
        self.last, self.bias = _plain(layers[2].weight).T, _plain(layers[2].bias).numpy()

    def __call__(self, state: np.ndarray, *more: np.ndarray) -> np.ndarray:
        hidden = _times(state, self.of_state) + self.steady
        for values, weights in zip(more, self.of_more, strict=True):
            hidden += values * weights
        return _times(_silu(hidden), self.last) + self.bias


class _Recurrence:
    """torch's GRU, with the layer before it folded in."""

    def __init__(self, model: Any, condition: Tensor) -> None:
        gru, self.width = model.recurrence, condition.shape[1]
        into = _plain(gru.weight_ih_l0).T
        self.of_beat = _plain(model.previous.weight).T @ into
        self.steady = torch.addmm(_plain(gru.bias_ih_l0), condition + _plain(model.previous.bias), into).numpy()
        self.of_state, self.bias = _plain(gru.weight_hh_l0).T, _plain(gru.bias_hh_l0).numpy()

    def __call__(self, beat: np.ndarray, state: np.ndarray) -> np.ndarray:
        new, old = _times(beat, self.of_beat) + self.steady, _times(state, self.of_state) + self.bias
        gates = expit(new[:, : 2 * self.width] + old[:, : 2 * self.width])
        candidate = np.tanh(new[:, 2 * self.width :] + gates[:, : self.width] * old[:, 2 * self.width :])
        return candidate + gates[:, self.width :] * (state - candidate)


@torch.autocast("cpu", enabled=False)
def draw_steps(
    model: Any, condition: Tensor, first: np.ndarray, uniform: np.ndarray, normal: np.ndarray, dictated: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """log(RR / mean RR) of each interval (batch, steps), and whether the beat after it is ectopic.

    Args:
        first: (batch,), whether the first beat is ectopic.
        uniform, normal: Random numbers in float32, (batch, steps, 2) and (batch, steps).
        dictated: (batch, steps), the intervals that are given, and else NaN.
    """
    condition, rows = _plain(condition), np.arange(len(condition))
    advance = _Recurrence(model, condition)
    interval, kind = _Head(model.interval, condition), _Head(model.kind, condition)
    narrowing = np.linspace(-4.5, -1.5, model.config.components, dtype=np.float32)
    ratios, ectopic, free = dictated.copy(), np.empty(dictated.shape, dtype=bool), np.isnan(dictated)
    state, beat, last = (np.zeros(shape, np.float32) for shape in (condition.shape, (len(rows), 4), len(rows)))
    beat[:, 2] = first
    for step in range(ratios.shape[1]):
        beat[:, 3] = min(step / 10, 3)
        state = advance(beat, state)
        mixture = interval(state).reshape(len(rows), 4, -1)
        shares = np.exp(mixture[:, 0] - mixture[:, 0].max(axis=1, keepdims=True)).cumsum(axis=1)
        chosen = (shares[:, :-1] < uniform[:, step, :1] * shares[:, -1:]).sum(axis=1)
        _, offset, carry, spread = mixture[rows, :, chosen].T
        drawn = 0.2 * offset + carry * last + (0.002 + np.exp(spread + narrowing[chosen])) * normal[:, step]
        np.copyto(ratios[:, step], np.minimum(np.maximum(drawn, _RATIOS[0]), _RATIOS[1]), where=free[:, step])
        last = ratios[:, step]
        beat[:, 0], beat[:, 1] = np.arcsinh(last / 0.02) / 2, 4 * last
        beat[:, 2] = ectopic[:, step] = uniform[:, step, 1] < expit(kind(state, beat[:, :1], beat[:, 1:2])[:, 0] - 3)
    return ratios, ectopic
