"""The few weights of the beat prior that a private run trains. Each one more would add its own noise."""

from collections.abc import Sequence
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from sediff.models.beat_prior import BeatPrior

# A label is on few records, so its weights are made to count for more of their clipped gradient.
_LABEL_GAIN = 2.0


class _Adapter(nn.Module):
    """Adds to a frozen layer a learned map of some fixed directions of its input.

    They are those that the layer amplifies most, and the given `columns`. So they owe nothing to the data.
    """

    def __init__(self, layer: nn.Linear, rank: int, columns: Sequence[int], draws: int) -> None:
        super().__init__()
        strongest = torch.linalg.svd(layer.weight.detach(), full_matrices=False).Vh[:rank] / rank**0.5
        chosen = _LABEL_GAIN * torch.eye(layer.in_features)[list(columns)]
        # Stored with a checkpoint, since the signs of singular vectors differ between machines.
        self.directions = nn.Parameter(torch.cat([strongest, chosen]), requires_grad=False)
        self.up, self.draws = nn.Linear(len(self.directions), layer.out_features), draws
        nn.init.zeros_(self.up.weight)
        nn.init.zeros_(self.up.bias)

    def add(self, _: nn.Module, inputs: tuple[Tensor], output: Tensor) -> Tensor:
        # As (patients, draws, width), Opacus gives one gradient for each patient.
        return output + self.up(F.linear(inputs[0], self.directions).unflatten(0, (-1, self.draws))).flatten(0, 1)


class Adapters(nn.ModuleList):
    """Hooked into `prior`, whose batches must then hold each patient's `draws` rows next to each other.

    `tags` are the places in the prompt's summary of the labels that get weights of their own.
    """

    def __init__(self, prior: BeatPrior, rank: int, tags: Sequence[int], draws: int) -> None:
        told = summary_columns(prior, tags)
        layers: list[Any] = [*told, *(block.contract for block in prior.blocks), prior.write, prior.gates]
        adapters = [_Adapter(layer, rank, told.get(layer, ()), draws) for layer in layers]
        super().__init__(adapters)
        self._hooked = [
            (layer, adapter, layer.register_forward_hook(adapter.add))
            for layer, adapter in zip(layers, adapters, strict=True)
        ]

    @torch.no_grad()
    def merge(self) -> None:
        """Add them into the prior's own weights, so that it is stored and run like any other."""
        for layer, adapter, hook in self._hooked:
            layer.weight += adapter.up.weight @ adapter.directions
            layer.bias += adapter.up.bias
            hook.remove()


def summary_columns(prior: BeatPrior, tags: Sequence[int]) -> dict[Any, list[int]]:
    """The layers that read the prompt's summary, with the columns at which they read these tags."""
    return {prior.embedding[0]: list(tags), prior.read: [sum(prior.sizes) + tag for tag in tags]}
