"""The diffusion objective (SE-Diff Eq. 17, SSSD-ECG Eq. 3), for any denoiser."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from diffusers.training_utils import compute_snr
from torch import Tensor

from sediff.losses.vae import mean_squared_error

_MAX_SNR = 200.0


class Denoised(NamedTuple):
    """The objective and the unweighted error; the estimate of the clean sample (Eq. 24); and each record's ᾱ_t."""

    loss: Tensor
    error: Tensor
    estimate: Tensor
    signal_share: Tensor


def spread_timesteps(scheduler: Any, size: int, rng: np.random.Generator) -> Tensor:
    """One from each stratum: a batch that covers every noise level gives a steadier gradient."""
    levels = (rng.permutation(size) + rng.random(size)) / size
    return torch.from_numpy(levels * scheduler.config.num_train_timesteps).long()


def denoising_step(
    scheduler: Any, predict: Callable[[Tensor], Tensor], clean: Tensor, timesteps: Tensor, gamma: float | None = None
) -> Denoised:
    """`predict` takes the noisy sample, and `gamma` is that of min-SNR weighting."""
    noise = torch.randn_like(clean)
    noisy = scheduler.add_noise(clean, noise, timesteps)
    predicted, snr = predict(noisy).float(), compute_snr(scheduler, timesteps)
    share = snr / (1 + snr)
    alpha, sigma = share.sqrt()[:, None, None], (1 + snr).rsqrt()[:, None, None]
    if scheduler.config.prediction_type == "v_prediction":
        target, estimate, implied = (alpha * noise - sigma * clean, alpha * noisy - sigma * predicted, snr + 1)
    elif scheduler.config.prediction_type == "sample":
        target, estimate, implied = clean, predicted, 1
    else:
        target, estimate, implied = noise, (noisy - sigma * predicted) / alpha, snr
    errors = mean_squared_error(predicted, target)
    if gamma is not None:
        weighted = errors * snr.clamp(max=gamma) / implied
    elif target is clean:
        # As for v on data of unit variance, or low noise would count for nothing.
        weighted = errors * (1 / clean.var().clamp(min=1e-4) + snr.clamp(max=_MAX_SNR))
    else:
        weighted = errors
    return Denoised(weighted.mean(), errors.mean(), estimate, share)
