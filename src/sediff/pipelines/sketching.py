"""Drawing each ECG's sketch from the beat prior."""

from collections.abc import Mapping, Sequence

import numpy as np
from torch import Tensor

from sediff.conditioning.metadata import Metadata
from sediff.ecg.beats import Beats
from sediff.ecg.flutter import FASTEST_BPM, Flutter
from sediff.ecg.record import DURATION_S
from sediff.ecg.templates import lay_down
from sediff.models.beat_prior import BeatPrior, beat_features
from sediff.models.flutter import FLUTTER, FlutterModel
from sediff.models.sketch import Sketch, encode_leads
from sediff.models.vae import ECGVAE


def draw_flutter(
    model: FlutterModel | None, statements: Sequence[Sequence[str]], beats: Sequence[Beats], seeds: Sequence[int]
) -> dict[int, Flutter]:
    """By their row, the waves of the ECGs that are to show slow flutter."""
    return {
        row: model.sample(beats[row], np.random.default_rng([seeds[row], 3]))
        for row, codes in enumerate(statements)
        if model is not None and FLUTTER in codes and beats[row].heart_rate < FASTEST_BPM
    }


def draw_sketch(
    prior: BeatPrior,
    vae: ECGVAE,
    summaries: Tensor,
    patients: Sequence[Metadata],
    beats: Sequence[Beats],
    seeds: Sequence[int],
    guidance: float,
    flutter: Mapping[int, Flutter] | None = None,
) -> Sketch:
    """`summaries` and `guidance` are as for `BeatPrior.sample`."""
    rngs, rate = [np.random.default_rng([seed, 2]) for seed in seeds], vae.config.sampling_rate
    templates, levels = prior.sample(summaries, beat_features(patients, beats), rngs, guidance)
    leads = lay_down(templates.cpu().numpy(), rate, beats, round(DURATION_S * rate))
    for row, waves in (flutter or {}).items():
        leads[row] += waves.signals(rate, leads.shape[-1])
    latents = encode_leads(vae, leads)
    return Sketch(latents, levels.to(latents.device))
