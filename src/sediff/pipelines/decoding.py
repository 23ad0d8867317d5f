"""From latents to signals."""

import numpy as np
from torch import Tensor

from sediff.ecg.filters import resample
from sediff.ecg.leads import INDEPENDENT_LEADS
from sediff.ecg.record import DURATION_S
from sediff.models.vae import ECGVAE
from sediff.models.wideband import WidebandDecoder


def decode_leads(vae: ECGVAE, wideband: WidebandDecoder | None, latents: Tensor, sampling_rate: int) -> np.ndarray:
    """The independent leads (batch, 8, samples) of normalized latents. Above the VAE's rate, `wideband` helps."""
    rate = vae.config.sampling_rate
    decoded = vae.decode(vae.denormalize(latents).to(vae.dtype)).sample
    leads = decoded[:, INDEPENDENT_LEADS, : round(DURATION_S * rate)].float().cpu().numpy()
    if wideband is not None and sampling_rate > rate:
        leads, rate = resample(leads, rate, wideband.config.sampling_rate), wideband.config.sampling_rate
        leads += wideband(latents.to(wideband.device, wideband.dtype))[..., : leads.shape[-1]].float().cpu().numpy()
    return resample(leads, rate, sampling_rate)
