"""Drawing each ECG's sketch from the beat prior."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from sediff.conditioning.metadata import Metadata
from sediff.ecg.beats import Beats
from sediff.ecg.record import DURATION_S
from sediff.ecg.templates import lay_down
from sediff.models.beat_prior import BeatPrior, beat_features
from sediff.models.sketch import Sketch, encode_leads
from sediff.models.vae import ECGVAE


def draw_sketch(
    prior: BeatPrior,
    vae: ECGVAE,
    summaries: Tensor,
    patients: Sequence[Metadata],
    beats: Sequence[Beats],
    seeds: Sequence[int],
    guidance: float,
) -> Sketch:
    """`summaries` and `guidance` are as for `BeatPrior.sample`."""
    rngs, rate = [np.random.default_rng([seed, 2]) for seed in seeds], vae.config.sampling_rate
    templates, levels = prior.sample(summaries, beat_features(patients, beats), rngs, guidance)
    latents = encode_leads(vae, lay_down(templates.cpu().numpy(), rate, beats, round(DURATION_S * rate)))
    return Sketch(latents, levels.to(latents.device))
