"""A second decoder of the VAE's latent, for a higher sampling rate than the VAE's own."""

import torch.nn.functional as F
from diffusers import ConfigMixin, ModelMixin
from diffusers.configuration_utils import register_to_config
from torch import Tensor, nn

from sediff.ecg.leads import INDEPENDENT_LEADS
from sediff.models.layers import QuickLookups, zeroed


class WidebandDecoder(QuickLookups, ModelMixin, ConfigMixin):
    """Predicts what resampling the VAE's output lacks: the sharp part of a QRS, which the slow part implies.

    Args:
        latent_channels: The VAE's.
        sampling_rate: Of the output, in Hz.
        stride: Output samples to each latent step.
        width, layers: Of the network.
    """

    @register_to_config
    def __init__(
        self, latent_channels: int = 32, sampling_rate: int = 500, stride: int = 40, width: int = 96, layers: int = 2
    ) -> None:
        super().__init__()
        self.read = nn.Conv1d(latent_channels, width, 3, padding=1)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.Conv1d(width, 2 * width, 3, padding=1), nn.GLU(dim=1), nn.Conv1d(width, width, 1))
            for _ in range(layers)
        )
        self.write = zeroed(nn.Linear(width, len(INDEPENDENT_LEADS) * stride, bias=False))

    def forward(self, latents: Tensor) -> Tensor:
        """From normalized latents (batch, channels, T) to a correction (batch, 8, T x stride) in mV."""
        hidden = self.read(latents)
        for block in self.blocks:
            hidden = hidden + block(F.silu(hidden))
        patches = self.write(hidden.transpose(1, 2)).unflatten(-1, (len(INDEPENDENT_LEADS), -1))
        return 0.02 * patches.transpose(1, 2).flatten(2)
