"""A scheduler must be on the schedule that the denoiser was trained with."""

import pytest
import torch
from diffusers import (
    DDIMScheduler,
    DDPMScheduler,
    EDMEulerScheduler,
    EulerDiscreteScheduler,
    HeunDiscreteScheduler,
    KDPM2AncestralDiscreteScheduler,
    PNDMScheduler,
    UniPCMultistepScheduler,
)
from makers import seeded

from sediff import SEDiffPipeline, SSSDECGPipeline, SSSDModel
from sediff.pipelines.schedules import make_scheduler

WIDE = make_scheduler("wide").config
WRONG = [
    (DDIMScheduler(clip_sample=False), "betas are not those of training; its prediction_type is 'epsilon'"),
    (DDIMScheduler(clip_sample=False, prediction_type="v_prediction"), "betas are not those of training. Load"),
    (DDPMScheduler.from_config(WIDE, prediction_type="sample"), "model: its prediction_type is 'sample', and not 'v_"),
    (EDMEulerScheduler(prediction_type="v_prediction"), "betas"),
]


@pytest.mark.parametrize(("scheduler", "cause"), WRONG)
def test_another_schedule_is_refused_however_it_comes_in(tiny, tmp_path, scheduler, cause):
    tiny.save_pretrained(tmp_path / "own")
    loaded = SEDiffPipeline.from_pretrained(tmp_path / "own", scheduler=scheduler)
    rebuilt = SEDiffPipeline(**tiny.components | {"scheduler": scheduler})
    tiny.scheduler = scheduler
    for pipe in (tiny, loaded, rebuilt):
        with pytest.raises(ValueError, match=cause):
            pipe("AF")
    with pytest.raises(ValueError, match=cause):
        tiny.save_pretrained(tmp_path / "wrong")


@pytest.mark.parametrize("kind", [DDIMScheduler, EulerDiscreteScheduler, UniPCMultistepScheduler])
def test_the_trained_schedule_is_taken_in_any_sampler(tiny, tmp_path, kind):
    tiny.save_pretrained(tmp_path)
    pipe = SEDiffPipeline.from_pretrained(tmp_path, scheduler=kind.from_config(WIDE))
    assert pipe("AF").settings[0]["scheduler"] == kind.__name__


def test_the_advice_on_clipping_keeps_the_schedule(tiny):
    tiny.scheduler = DDIMScheduler.from_config(WIDE, clip_sample=True)
    with pytest.raises(ValueError, match=r"clip_sample=True.*DDIMScheduler.from_config") as caught:
        tiny("AF")
    assert "clip_sample=False" not in str(caught.value)


def test_a_denoiser_that_was_trained_on_another_schedule_can_be_trusted(tiny, tmp_path):
    tiny.scheduler = make_scheduler("paper")
    tiny.trust_scheduler()
    tiny.save_pretrained(tmp_path)
    assert SEDiffPipeline.from_pretrained(tmp_path)("AF").settings[0]["scheduler"] == "DDPMScheduler"


def test_sssd_ecg_checks_its_schedule_too():
    pipe = SSSDECGPipeline(SSSDModel(["AFIB"], layers=1, channels=4, skip_channels=4), make_scheduler("sssd"))
    pipe.scheduler = make_scheduler("paper")
    with pytest.raises(ValueError, match="betas"):
        pipe("AFIB")


@pytest.fixture(scope="module")
def v1():
    return SEDiffPipeline.from_pretrained("sediff-ptbxl", revision="v1")


def detail(pipe, scheduler, steps):
    """What the sampler ends with, before it is rescaled."""
    pipe.scheduler, seen = scheduler.from_config(WIDE), []
    options = {"generator": seeded(0), "num_inference_steps": steps, "output_type": "latent"}
    pipe("atrial fibrillation", callback_on_step_end=lambda *step: seen.append(step[3]["latents"]), **options)
    return seen[-1]


def test_heun_is_as_near_to_the_solution_as_euler_in_four_steps_and_nearer_in_eight(v1):
    solution = detail(v1, UniPCMultistepScheduler, 40)
    for steps, share in ((4, 1.05), (8, 0.5)):
        kinds = (HeunDiscreteScheduler, EulerDiscreteScheduler)
        heun, euler = (torch.dist(detail(v1, kind, steps), solution) for kind in kinds)
        assert heun < share * euler


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_sampler_that_diverges_says_so(v1):
    with pytest.warns(UserWarning, match="diverged in 4 steps"):
        detail(v1, KDPM2AncestralDiscreteScheduler, 4)


def test_pndm_gets_the_steps_that_it_needs_to_warm_up(tiny):
    tiny.register_to_config(default_num_inference_steps=2)
    tiny.scheduler = PNDMScheduler.from_config(tiny.scheduler.config)
    assert tiny("AF").settings[0]["steps"] == 4
    with pytest.raises(ValueError, match="at least 4, not 2"):
        tiny("AF", num_inference_steps=2)


def test_a_single_step_is_taken_where_there_is_noise(tiny):
    tiny.scheduler, seen = DDIMScheduler.from_config(tiny.scheduler.config, timestep_spacing="leading"), []
    tiny("AF", num_inference_steps=1, callback_on_step_end=lambda _, __, timestep, ___: seen.append(int(timestep)))
    assert seen[0] == tiny.scheduler.config.num_train_timesteps // 2
