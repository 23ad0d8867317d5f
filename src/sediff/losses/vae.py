"""The terms of the autoencoder's objective (SE-Diff Eq. 12-15), one value per record."""

import torch
from torch import Tensor


def mean_squared_error(predicted: Tensor, target: Tensor) -> Tensor:
    """L_full of Eq. 12 and L_beat of Eq. 13: a mean over leads and samples, in mV²."""
    return (predicted - target).square().flatten(1).mean(dim=1)


def kl_divergence(mean: Tensor, log_variance: Tensor) -> Tensor:
    """L_KL of Eq. 12, as a mean over the latent's elements."""
    return 0.5 * (mean.square() + log_variance.exp() - 1 - log_variance).flatten(1).mean(dim=1)


def log_spectrum(beats: Tensor, epsilon: float = 1e-2) -> Tensor:
    """Eq. 14, along the last axis."""
    centred = beats.float() - beats.float().mean(dim=-1, keepdim=True)
    return torch.log(epsilon + torch.fft.rfft(centred).abs())


def spectral_loss(
    beat: Tensor, cycles: Tensor, present: Tensor, sampling_rate: float, max_frequency_hz: float = 40.0
) -> Tensor:
    """Eq. 15 with w(f) = 1: `beat` (batch, 12, Lc) against `cycles` (batch, J, 12, Lc).

    `present` (batch, J) marks the cycles that exist; a record with none scores 0.
    """
    band = torch.fft.rfftfreq(beat.shape[-1], 1 / sampling_rate, device=beat.device) <= max_frequency_hz
    gaps = (log_spectrum(beat)[:, None] - log_spectrum(cycles))[..., band].square().mean(dim=(2, 3))
    return (gaps * present).sum(dim=1) / present.sum(dim=1).clamp(min=1)
