"""The conditional denoiser (SE-Diff Appendix F)."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import torch
import torch.nn.functional as F
from diffusers import ConfigMixin, ModelMixin
from diffusers.configuration_utils import register_to_config
from diffusers.models.embeddings import get_timestep_embedding
from diffusers.models.unets.unet_1d import UNet1DOutput
from torch import Tensor, nn

from sediff.models.condition import METADATA_FEATURES, SummaryEmbedding
from sediff.models.layers import Attention, QuickLookups, RowConv, SelfAttention, as_row, film, group_norm, zeroed
from sediff.models.limit_cycle import CYCLE_FEATURES, cycle_features
from sediff.models.sketch import Sketch

_SINUSOIDS = 64


class _Steady(NamedTuple):
    """What no timestep changes. The last two are rows."""

    embedding: Tensor
    context: Tensor
    mask: Tensor
    cycle: Tensor | None
    sketch: tuple[Tensor, Tensor] | None


class _Block(nn.Module):
    """Conv, GroupNorm, FiLM, SiLU, conv with a residual connection; then the attention asked for."""

    def __init__(
        self,
        widths: tuple[int, int],
        kernel_size: int,
        embedding_dim: int,
        heads: int,
        self_attention: bool,
        context_dim: int | None,
    ) -> None:
        super().__init__()
        inputs, channels = widths
        self.shortcut = nn.Identity() if inputs == channels else RowConv(inputs, channels, 1)
        self.conv1 = RowConv(inputs, channels, kernel_size, padding=kernel_size // 2)
        self.norm = group_norm(channels)
        self.modulation = zeroed(nn.Linear(embedding_dim, 2 * channels))
        self.conv2 = zeroed(RowConv(channels, channels, kernel_size, padding=kernel_size // 2))
        self.self_attention = SelfAttention(channels, heads) if self_attention else None
        self.cross_attention = Attention(channels, heads, context_dim) if context_dim else None

    def forward(self, hidden: Tensor, embedding: Tensor, context: Tensor, mask: Tensor) -> Tensor:
        modulated = film(self.norm(self.conv1(hidden)), self.modulation(embedding)[..., None, None])
        hidden = self.shortcut(hidden) + self.conv2(F.silu(modulated))
        if self.self_attention is not None:
            hidden = self.self_attention(hidden)
        if self.cross_attention is not None:
            hidden = self.cross_attention(hidden, context, mask)
        return hidden


class UNet1DConditional(QuickLookups, ModelMixin, ConfigMixin):
    """A 1-D U-Net over ECG latents, conditioned on text, metadata and, optionally, the beats.

    Args:
        in_channels: Of the latent.
        block_out_channels: The width of each resolution level; each level halves the length.
        layers_per_block: Residual blocks in each level, on the way down and again on the way up.
        kernel_size: Of the residual blocks; odd.
        attention_heads: Of all attention.
        self_attention_levels: Levels with self-attention, beside the bottleneck. Level 0 is the longest.
        cross_attention_levels: Decoder levels with cross-attention, beside the bottleneck.
        cross_attention_dim: The width of the text encoder's embeddings.
        embedding_dim: The width of the vector behind FiLM.
        cycle_stride: Limit-cycle samples (100 a second) to each latent step; 0 for no limit-cycle input.
        takes_sketch: Denoise only the detail that a `BeatPrior`'s sketch lacks. It needs the limit cycle.
    """

    @register_to_config
    def __init__(
        self,
        in_channels: int = 32,
        block_out_channels: Sequence[int] = (64, 80, 96),
        layers_per_block: int = 1,
        kernel_size: int = 3,
        attention_heads: int = 4,
        self_attention_levels: Sequence[int] = (),
        cross_attention_levels: Sequence[int] = (),
        cross_attention_dim: int = 112,
        embedding_dim: int = 128,
        cycle_stride: int = 8,
        takes_sketch: bool = True,
    ) -> None:
        super().__init__()
        if kernel_size % 2 == 0:
            raise ValueError(f"`kernel_size` must be odd, not {kernel_size}.")
        if takes_sketch and not cycle_stride:
            raise ValueError("The beat prior needs the limit cycle: set `cycle_stride`, or `takes_sketch=False`.")
        widths = list(block_out_channels)
        if outside := {*self_attention_levels, *cross_attention_levels} - set(range(len(widths))):
            raise ValueError(f"There is no level {min(outside)}: the U-Net has {len(widths)}, counted from 0.")

        def mlp(inputs: int, outputs: int) -> nn.Module:
            return nn.Sequential(nn.Linear(inputs, embedding_dim), nn.SiLU(), nn.Linear(embedding_dim, outputs))

        def block(inputs: int, channels: int, attends: bool, reads_text: bool) -> _Block:
            context_dim = cross_attention_dim if reads_text else None
            return _Block((inputs, channels), kernel_size, embedding_dim, attention_heads, attends, context_dim)

        def level(index: int, inputs: int, reads_text: bool) -> nn.ModuleList:
            sizes = [inputs] + [widths[index]] * (layers_per_block - 1)
            return nn.ModuleList(block(n, widths[index], index in self_attention_levels, reads_text) for n in sizes)

        self.time_embedding = mlp(_SINUSOIDS, embedding_dim)
        self.summary_embedding = SummaryEmbedding(cross_attention_dim, embedding_dim)
        self.metadata_embedding = mlp(METADATA_FEATURES, embedding_dim)
        self.metadata_token = nn.Linear(embedding_dim, cross_attention_dim)
        self.mix_embeddings = mlp(embedding_dim, embedding_dim)
        self.conv_in = RowConv(in_channels * (3 if takes_sketch else 1), widths[0], 3, padding=1)
        if cycle_stride:
            self.cycle_in = RowConv(CYCLE_FEATURES, widths[0], cycle_stride, cycle_stride)
        if takes_sketch:
            self.level_embedding = mlp(in_channels, embedding_dim)
            self.scale_out = zeroed(RowConv(widths[0], in_channels, 1))
        steps = list(itertools.pairwise(widths))
        self.down = nn.ModuleList(level(i, width, False) for i, width in enumerate(widths))
        self.downsample = nn.ModuleList(RowConv(a, b, 3, stride=2, padding=1) for a, b in steps)
        self.middle = block(widths[-1], widths[-1], True, True)
        self.upsample = nn.ModuleList(RowConv(b, a, 3, padding=1) for a, b in steps)
        self.up = nn.ModuleList(level(i, 2 * w, i in cross_attention_levels) for i, w in enumerate(widths))
        self.conv_out = zeroed(RowConv(widths[0], in_channels, 1))
        # Much of any prediction is a multiple of the input, set by the noise level.
        self.gates = zeroed(nn.Linear(embedding_dim, 2 * in_channels))
        self._kept: list[_Steady] | None = None

    def forward(
        self,
        sample: Tensor,
        timestep: Tensor | float,
        encoder_hidden_states: Tensor,
        metadata: Tensor,
        encoder_attention_mask: Tensor | None = None,
        limit_cycle: Tensor | None = None,
        sketch: Sketch | None = None,
        return_dict: bool = True,
    ) -> UNet1DOutput | tuple[Tensor]:
        """Predict the scheduler's target for a noisy latent.

        Args:
            sample: (batch, in_channels, T).
            timestep: One, or one for each of the batch.
            encoder_hidden_states: (batch, tokens, cross_attention_dim); token 0 sums up the text.
            metadata: (batch, 6), from `metadata_features`.
            encoder_attention_mask: (batch, tokens), False on padding.
            limit_cycle: (batch, 4, T x cycle_stride), from `limit_cycle`.
            sketch: The beat prior's. `sample` is then the noisy detail.
        """
        given = (sample, encoder_hidden_states, metadata, encoder_attention_mask, limit_cycle, sketch)
        steady = self._kept[0] if self._kept else self._steady(*given)
        if self._kept == []:
            self._kept.append(steady)
        timesteps = torch.as_tensor(timestep, device=sample.device).expand(len(sample))
        embedding = self.time_embedding(get_timestep_embedding(timesteps, _SINUSOIDS).to(sample.dtype))
        embedding = embedding + steady.embedding
        embedding = F.silu(embedding + self.mix_embeddings(embedding))

        row = as_row(sample)
        # Breathing scales the beats, so part of the detail is a multiple of the sketch.
        hidden = self.conv_in(torch.cat([row, steady.sketch[0], row * steady.sketch[1]], 1) if steady.sketch else row)
        hidden = hidden if steady.cycle is None else hidden + steady.cycle
        hidden = self._u(hidden, embedding, steady.context, steady.mask)
        predicted = self.conv_out(hidden)
        if steady.sketch:
            predicted = torch.addcmul(predicted, self.scale_out(hidden), steady.sketch[1])
        own, of_sample = self.gates(embedding)[..., None, None].chunk(2, dim=1)
        predicted = torch.addcmul((1 + own) * predicted, of_sample, row)[:, :, 0].contiguous()
        return UNet1DOutput(predicted) if return_dict else (predicted,)

    @contextmanager
    def condition_kept(self) -> Iterator[None]:
        """For the steps of one sampling: the condition is read at the first call, and kept for the others."""
        self._kept = []
        try:
            yield
        finally:
            self._kept = None

    def _steady(
        self,
        sample: Tensor,
        text: Tensor,
        metadata: Tensor,
        mask: Tensor | None,
        cycle: Tensor | None,
        sketch: Sketch | None,
    ) -> _Steady:
        expected, dtype = (len(sample), 4, sample.shape[-1] * self.config.cycle_stride), sample.dtype
        patient = self.metadata_embedding(metadata.to(dtype))
        embedding, beats, sketched = patient + self.summary_embedding(text[:, 0]), None, None
        if self.config.cycle_stride:
            if cycle is None or cycle.shape != expected:
                raise ValueError(f"This U-Net needs a `limit_cycle` of shape {expected}.")
            beats = self.cycle_in(as_row(cycle_features(cycle).to(dtype)))
        if self.config.takes_sketch:
            if sketch is None:
                raise ValueError("This U-Net adds detail to a `sketch`, so its pipeline needs a `beat_prior`.")
            embedding = embedding + self.level_embedding(sketch.levels.log().to(dtype) + 2)
            relative = sketch.latents / sketch.levels[..., None] / 12
            sketched = (as_row(sketch.latents.asinh().to(dtype)), as_row(relative.asinh().to(dtype)))
        mask = sample.new_ones(text.shape[:2]) if mask is None else mask
        context = torch.cat([text, self.metadata_token(patient)[:, None]], dim=1)
        return _Steady(embedding, context, F.pad(mask.bool(), (0, 1), value=True), beats, sketched)

    def _u(self, hidden: Tensor, *condition: Tensor) -> Tensor:
        skips = []
        for index, blocks in enumerate(self.down):
            if index:
                hidden = self.downsample[index - 1](hidden)
            for block in blocks.children():
                hidden = block(hidden, *condition)
            skips.append(hidden)
        hidden = self.middle(hidden, *condition)
        for index, skip in reversed(list(enumerate(skips))):
            if index < len(self.upsample):
                hidden = self.upsample[index](F.interpolate(hidden, scale_factor=(1, 2))[..., : skip.shape[-1]])
            hidden = torch.cat([hidden, skip], dim=1)
            for block in self.up[index].children():
                hidden = block(hidden, *condition)
        return hidden
