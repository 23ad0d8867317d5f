"""What the beat prior settles about a record, and the detail that is left for the denoiser."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from sediff.ecg.leads import twelve_leads
from sediff.models.vae import ECGVAE

# Detail beyond this many times its level, such as an electrode's jump, is compressed.
_KNEE = 3.0
_LOUDEST = 12.0
_FLOOR = 1e-3


def level_of(difference: Tensor) -> Tensor:
    """A standard deviation along the last axis that a short burst hardly moves."""
    return (difference.abs().sqrt().mean(dim=-1).square() / 0.676).clamp(min=_FLOOR)


def encode_leads(vae: ECGVAE, leads: np.ndarray) -> Tensor:
    """The normalized latents of the independent leads (batch, 8, samples)."""
    signals = torch.from_numpy(twelve_leads(leads)).to(vae.device, vae.dtype)
    return vae.normalize(vae.encode(signals).latent_dist.mode().float())


class Sketch(NamedTuple):
    """
    Attributes:
        latents: (batch, channels, T), normalized, of the record with all beats of a kind alike.
        levels: (batch, channels), the `level_of` what the real record's latents differ from those by.
    """

    latents: Tensor
    levels: Tensor

    def detail_of(self, latents: Tensor) -> Tensor:
        """What the denoiser is trained on: near unit variance, in a clean record and a noisy one alike."""
        return _KNEE * torch.asinh((latents - self.latents) / self.levels[..., None] / _KNEE)

    def with_detail(self, detail: Tensor, at_full_level: bool = False) -> Tensor:
        """The inverse of `detail_of`. `at_full_level` restores the spread that a sampler loses in few steps."""
        difference = _KNEE * torch.sinh(detail.clamp(-_LOUDEST, _LOUDEST) / _KNEE)
        if at_full_level:
            difference = difference / level_of(difference).clamp(min=0.5)[..., None]
        return self.latents + self.levels[..., None] * difference
