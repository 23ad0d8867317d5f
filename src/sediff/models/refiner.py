"""The beat prior's look at its own estimate as a waveform."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from sediff.ecg.leads import INDEPENDENT_LEADS
from sediff.models.layers import RowConv, as_row, film, zeroed

VIEWS = 3

_STRIDE = 2
_LAYERS = 2


class Refiner(nn.Module):
    """A few convolutions along one beat.

    Dense layers on principal components must learn anew for each sample that the line beside a QRS is flat. They
    leave ripples there, which widen every interval. Convolutions learn it once.
    """

    def __init__(self, length: int, width: int, context_dim: int) -> None:
        super().__init__()
        leads = len(INDEPENDENT_LEADS)
        self.read = RowConv(VIEWS * leads, width, 5, _STRIDE, 2)
        self.places = nn.Parameter(torch.zeros(width, 1, -(-length // _STRIDE)))
        self.modulation = zeroed(nn.Linear(context_dim, 2 * width * _LAYERS))
        self.convs = nn.ModuleList(RowConv(width, width, 5, padding=2) for _ in range(_LAYERS))
        self.write = zeroed(RowConv(width, _STRIDE * leads, 3, padding=1))

    def forward(self, views: Tensor, context: Tensor) -> Tensor:
        """From (batch, VIEWS x 8, length) and (batch, context_dim) to a correction (batch, 8, length)."""
        hidden = self.read(as_row(views))
        hidden = hidden + self.places.to(hidden.dtype)
        modulations = self.modulation(context)[..., None, None].chunk(_LAYERS, dim=1)
        for conv, modulation in zip(self.convs, modulations, strict=True):
            hidden = hidden + conv(F.silu(film(hidden, modulation)))
        pairs = self.write(F.silu(hidden))[:, :, 0].unflatten(1, (-1, _STRIDE))
        return pairs.transpose(2, 3).flatten(2)[..., : views.shape[-1]]
