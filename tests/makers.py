"""Small inputs for the tests."""

import numpy as np
import pytest
import torch
import wfdb
from transformers import BertConfig, BertModel

from sediff import ECGVAE, BeatPrior, McSharrySimulator, RhythmModel, SEDiffPipeline, UNet1DConditional
from sediff.conditioning.text.wording import all_phrases
from sediff.ecg.leads import INDEPENDENT_LEADS, LEAD_NAMES, twelve_leads
from sediff.models.text import build_tokenizer
from sediff.pipelines.schedules import make_scheduler
from sediff.training.presets import PRESETS, with_setting

TINY_VAE = {"latent_channels": 8, "block_out_channels": [16], "layers_per_block": 1, "beat_decoder_width": 8}
TINY_UNET = {"block_out_channels": [8, 16], "embedding_dim": 16}
TINY_PRIOR = {"components": [12, 4], "width": 16, "layers": 1, "embedding_dim": 8, "steps": 3, "refiner_width": 4}

# With any weights, a rare seed fails a criterion, and its ECG is flagged.
may_be_flagged = pytest.mark.filterwarnings("default:.*not all that was asked for can be measured")


def seeded(seed):
    return torch.Generator().manual_seed(seed)


def ecg(rate=500, heart_rate=72, seconds=10, seed=0):
    """A simulated strip (12, samples) in mV whose limb leads obey Einthoven."""
    rng = np.random.default_rng(seed)
    leads = McSharrySimulator()(heart_rate, duration_s=seconds, sampling_rate=rate)[0].numpy()[INDEPENDENT_LEADS]
    leads = leads * rng.uniform(0.7, 1.3, (8, 1)) + rng.normal(0, 0.003, leads.shape)
    return twelve_leads(leads.astype(np.float32))


def write_wfdb(path, signals, rate=500, names=LEAD_NAMES, comments=(), gain=1000.0, unit="mV"):
    path.parent.mkdir(parents=True, exist_ok=True)
    count = len(names)
    wfdb.wrsamp(
        path.stem,
        rate,
        [unit] * count,
        list(names),
        p_signal=np.asarray(signals, dtype=float).T,
        fmt=["16"] * count,
        adc_gain=[gain] * count,
        baseline=[0] * count,
        comments=list(comments),
        write_dir=str(path.parent),
    )
    return path.with_suffix(".hea")


def general_encoder():
    tokenizer = build_tokenizer(all_phrases(), [])
    config = BertConfig(
        vocab_size=len(tokenizer), hidden_size=8, num_hidden_layers=1, num_attention_heads=2, intermediate_size=8
    )
    return BertModel(config).eval(), tokenizer


def tiny_pipeline(**unet_config):
    """Random weights throughout, also where training starts from zeros, so that every input matters."""
    torch.manual_seed(0)
    encoder, tokenizer = general_encoder()
    vae = ECGVAE(**TINY_VAE)
    unet = UNet1DConditional(in_channels=8, cross_attention_dim=8, **TINY_UNET | unet_config)
    prior = BeatPrior(text_dim=8, latent_channels=8, **TINY_PRIOR)
    prior.fit_bases(0.1 * torch.randn(40, 2, 8, 110), 0.05 + 0.1 * torch.rand(40, 8), torch.arange(40) < 9)
    for parameter in (*vae.parameters(), *unet.parameters(), *prior.parameters()):
        if not parameter.any():
            torch.nn.init.normal_(parameter, std=0.05)
    pipe = SEDiffPipeline(
        vae=vae.eval(),
        unet=unet.eval(),
        text_encoder=encoder,
        tokenizer=tokenizer,
        scheduler=make_scheduler("wide"),
        rhythm_model=RhythmModel(text_dim=8, width=8, heart_rate_range=[40, 180]).eval(),
        simulator=McSharrySimulator(),
        beat_prior=prior.eval() if unet.config.takes_sketch else None,
        default_num_inference_steps=3,
    )
    pipe.set_progress_bar_config(disable=True)
    return pipe


def tiny_settings(steps=3):
    settings = {f"vae_config.{name}": value for name, value in TINY_VAE.items()}
    settings |= {f"unet_config.{name}": value for name, value in TINY_UNET.items()}
    settings |= {f"prior_config.{name}": value for name, value in TINY_PRIOR.items()}
    settings |= {"text_config.width": 16, "text_config.layers": 1, "rhythm_config.width": 8}
    settings |= {"calibration.adamw_steps": 3, "calibration.lbfgs_steps": 1, "num_inference_steps": 2}
    for stage in ("vae", "text", "rhythm", "prior", "denoiser"):
        settings |= {f"{stage}.max_steps": steps, f"{stage}.batch_size": 4, f"{stage}.warmup_steps": 1}
    return settings


def tiny_preset(steps=3, **changes):
    preset = PRESETS["default"]
    for path, value in (tiny_settings(steps) | changes).items():
        preset = with_setting(preset, path, value)
    return preset
