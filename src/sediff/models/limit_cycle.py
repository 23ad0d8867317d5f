"""The simulator's limit cycle as an input of the denoiser, and the layer that works beat by beat."""

import math
from collections.abc import Sequence

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from sediff.ecg.beats import Beats
from sediff.models.layers import film, zeroed

# The limit cycle is sampled at this rate, whatever the signal's.
CYCLE_RATE = 100
CYCLE_FEATURES = 8

_BEFORE, _AFTER = 40, 60  # The extent of the beat template around the R peak, in samples.
_FINE = 4  # R peaks are placed to a quarter of a sample.
_KINDS = 2  # The record's usual beat and its ectopic one.
# A fact's wave is learned at each of these timesteps, and fades out below them, where the sample shows it.
_TIMESTEP_KNOTS = (500, 700, 900)
_FACT_GAIN = 3


def limit_cycle(records: Sequence[Beats], samples: int) -> Tensor:
    """Where each sample lies between two beats, as float32 (batch, 4, samples).

    The rows are the seconds since the last R peak and until the next, and whether each of those two
    beats is ectopic. Outside the given beats, the rhythm goes on at its median interval.
    """
    now = np.arange(samples) / CYCLE_RATE
    cycles = np.empty((len(records), 4, samples), dtype=np.float32)
    for cycle, beats in zip(cycles, records, strict=True):
        times = beats.times
        usual = np.median(np.diff(times)) if len(times) > 1 else 2.0
        first = min(times[0] - usual, -0.02) if len(times) else -usual
        last = max(times[-1] + usual if len(times) else 0, now[-1] + 0.02)
        times, ectopic = np.r_[first, times, last], np.r_[False, beats.ectopic, False]
        following = np.searchsorted(times, now, side="right")
        cycle[:] = (now - times[following - 1], times[following] - now, ectopic[following - 1], ectopic[following])
    return torch.from_numpy(cycles)


def cycle_features(cycle: Tensor) -> Tensor:
    """(batch, 8, samples): the phase (x, y) of Eq. 4, the two times, the beats' kinds and a pulse at R."""
    since, until, last_ectopic, next_ectopic = cycle.unbind(dim=1)
    phase = 2 * math.pi * since / (since + until)
    pulse = torch.exp(-0.5 * (torch.minimum(since, until) / 0.02).square().clamp(max=30))
    signed = pulse * torch.where(since < until, since, -until) / 0.02
    times = [since.clamp(max=2), until.clamp(max=2)]
    return torch.stack([phase.cos(), phase.sin(), *times, last_ectopic, next_ectopic, 2 * pulse, 2 * signed], 1)


def _interpolation() -> Tensor:
    """Lanczos weights (fine positions, template samples)."""
    length = _BEFORE + _AFTER
    distance = torch.arange(length * _FINE)[:, None] / _FINE - torch.arange(length)
    return torch.sinc(distance) * torch.sinc(distance / 4) * (distance.abs() < 4)


class _TemplateBlock(nn.Module):
    def __init__(self, width: int, embedding_dim: int, dropout: float) -> None:
        super().__init__()
        self.modulation = zeroed(nn.Linear(embedding_dim, 2 * width))
        self.layers = nn.Sequential(
            nn.Linear(width, width), nn.SiLU(), nn.Dropout(dropout), zeroed(nn.Linear(width, width))
        )

    def forward(self, hidden: Tensor, embedding: Tensor) -> Tensor:
        return hidden + self.layers(film(F.layer_norm(hidden, hidden.shape[-1:]), self.modulation(embedding)))


class BeatMixer(nn.Module):
    """Averages the noisy beats of a record, denoises that one beat, and lays it down at every R peak.

    A diagnosis is mostly the shape of one beat. Aligned on its R peak, that shape is a short vector, which
    a few dense layers learn for a small part of what convolutions over the record cost, and the beats of a
    record match by construction. The U-Net is left with what differs from beat to beat.
    """

    interpolation: Tensor

    def __init__(
        self, channels: int, stride: int, width: int, layers: int, embedding_dim: int, facts: int, dropout: float
    ) -> None:
        super().__init__()
        waves, length = 8, _BEFORE + _AFTER
        self.to_waves = nn.ConvTranspose1d(channels, waves, 3 * stride, stride, padding=stride)
        self.from_waves = nn.Conv1d(waves, channels, 3 * stride, stride, padding=stride)
        self.read = nn.Linear(waves * length, width)
        self.describe = nn.Linear(3, embedding_dim)
        self.gain = zeroed(nn.Linear(embedding_dim, 2 * width))
        self.blocks = nn.ModuleList(_TemplateBlock(width, embedding_dim, dropout) for _ in range(layers))
        self.write = zeroed(nn.Linear(width, waves * length))
        self.to_embedding = zeroed(nn.Linear(width, embedding_dim))
        self.facts_in = zeroed(nn.Linear(facts, width, bias=False))
        self.facts_out = zeroed(nn.Linear(len(_TIMESTEP_KNOTS) * facts, waves * length, bias=False))
        self.register_buffer("interpolation", _interpolation())

    @torch.no_grad()
    def start_from(self, to_waves: Tensor, from_waves: Tensor) -> None:
        """Set the maps between latents and waves, each (channels, 8, stride)."""
        for layer, weight in ((self.to_waves, to_waves), (self.from_waves, from_waves)):
            zeroed(layer).weight.copy_(F.pad(weight, (weight.shape[-1],) * 2))

    def forward(
        self, latents: Tensor, cycle: Tensor, embedding: Tensor, facts: Tensor, timesteps: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The templates as a latent like `latents`, and the usual beat's description like `embedding`.

        `facts` is the text's summary and the metadata, as they are. Each shifts the usual beat by a wave of its
        own: through the embedding alone, a finding as small as a late P wave takes hours to be learned.
        """
        waves = self.to_waves(latents)
        batch, channels, _ = waves.shape
        bins = len(self.interpolation)
        slots = _slots(cycle, bins)
        index = slots[:, None].expand(-1, channels, -1)

        # Each sample belongs to two beats: the tail of the last and the lead-in of the next.
        sums = waves.new_zeros(batch, channels, _KINDS * bins + 1).scatter_add(2, index, waves.repeat(1, 1, 2))
        counts = waves.new_zeros(batch, _KINDS * bins + 1).scatter_add(1, slots, waves.new_ones(slots.shape))
        sums = sums[..., :-1].unflatten(-1, (_KINDS, bins)).transpose(1, 2) @ self.interpolation
        counts = counts[..., :-1].unflatten(-1, (_KINDS, 1, bins)) @ self.interpolation
        averages = (sums / counts.clamp(min=1)).flatten(2).flatten(0, 1)

        beats = counts[..., _BEFORE].clamp(min=0).flatten()
        kinds = torch.arange(_KINDS, device=beats.device).repeat(batch)
        counted = torch.stack([kinds.to(beats.dtype), beats.log1p(), (beats + 0.5).rsqrt()], dim=1)
        condition = F.silu(embedding.repeat_interleave(_KINDS, dim=0) + self.describe(counted))
        hidden = film(self.read(averages), self.gain(condition))
        hidden = hidden + _FACT_GAIN * self.facts_in(facts).repeat_interleave(_KINDS, dim=0)
        for block in self.blocks:
            hidden = block(hidden, condition)

        knots = facts.new_tensor(_TIMESTEP_KNOTS)
        nearness = (
            1 - (timesteps[:, None].clamp(max=_TIMESTEP_KNOTS[-1]) - knots).abs() / (knots[1] - knots[0])
        ).relu()
        shift = _FACT_GAIN * self.facts_out((nearness.to(facts.dtype)[..., None] * facts[:, None]).flatten(1))
        templates = self.write(hidden).view(batch, _KINDS, -1) + F.pad(shift[:, None], (0, 0, 0, _KINDS - 1))
        templates = templates.unflatten(-1, (channels, -1)) @ self.interpolation.T
        table = F.pad(templates.transpose(1, 2).flatten(2), (0, 1))
        laid_down = table.gather(2, index).unflatten(-1, (2, -1)).sum(dim=2)
        usual = F.layer_norm(hidden[::_KINDS], hidden.shape[-1:])
        return self.from_waves(laid_down), self.to_embedding(usual)


def _slots(cycle: Tensor, bins: int) -> Tensor:
    """(batch, 2 x samples): each sample's place in its last beat's template, then in its next beat's.

    A sample beyond the template's reach gets the spare slot at the end.
    """
    offsets_s = torch.cat([cycle[:, 0], -cycle[:, 1]], dim=1)
    kinds = torch.cat([cycle[:, 2], cycle[:, 3]], dim=1).long()
    places = ((offsets_s * CYCLE_RATE + _BEFORE) * _FINE).round().long()
    return torch.where((places >= 0) & (places < bins), places + kinds * bins, _KINDS * bins)
