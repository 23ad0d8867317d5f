"""A run's stored settings: resuming from them, and being told what differs."""

import json
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pytest
from killing import killed_in
from makers import tiny_preset

from sediff import RhythmModel, SEDiffPipeline
from sediff.baselines.presets import BASELINE_PRESETS
from sediff.cli.train import parse_arguments
from sediff.data.schema import Records
from sediff.pipelines.storage.identity import pipeline_digest
from sediff.training import PRESETS, LossHook, train_baseline, train_sediff, with_setting
from sediff.training.inputs.batches import RecordSampler
from sediff.training.inputs.prompts import PromptWriter
from sediff.training.inputs.sketches import RealSketches
from sediff.training.loop.checkpoint import CHECKPOINT, load_checkpoint
from sediff.training.stages.denoiser import DenoiserObjective, DenoiserTask
from sediff.training.stages.runner import assemble
from sediff.training.stored_settings import SETTINGS_FILE

HOOK = LossHook("small", 0.5, lambda step: step.loss**2)
PRESET = tiny_preset(1, schedule="paper")


@pytest.fixture(scope="module")
def finished(simulated, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    train_sediff(simulated, folder, preset=PRESET, hooks=[HOOK])
    return folder


@pytest.fixture
def out(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def steps_done(out, stage):
    return load_checkpoint(out / "training" / stage / CHECKPOINT)[1].step


def test_the_same_call_into_a_finished_folder_gets_no_warning(simulated, out, capsys):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Stage")
        train_sediff(simulated, out, preset=with_setting(PRESET, "vae.log_every", 7), hooks=[HOOK])
    assert capsys.readouterr().out.count("is finished already.\n") == 6


@pytest.mark.parametrize(
    ("changes", "difference"),
    [
        ({"hooks": []}, "hooks.small.weight was 0.5 and is now unset"),
        ({"hooks": [HOOK, replace(HOOK, name="new")]}, "hooks.new.weight was unset and is now 0.5"),
        ({"hooks": [replace(HOOK, loss=lambda step: step.loss**3)]}, "hooks.small.code was"),
        ({"preset": with_setting(PRESET, "denoiser.max_steps", 9)}, "denoiser.max_steps was 1 and is now 9"),
        ({"preset": with_setting(PRESET, "schedule", "wide")}, 'schedule was "paper" and is now "wide"'),
        ({"seed": 4}, "seed was 0 and is now 4"),
    ],
)
def test_a_finished_stage_says_what_differs_and_stays_as_it_is(simulated, finished, out, changes, difference):
    with pytest.warns(UserWarning, match=f"denoiser is finished already, with other settings.*{difference}"):
        train_sediff(simulated, out, stages=["denoiser"], **{"preset": PRESET, "hooks": [HOOK]} | changes)
    assert len({pipeline_digest(SEDiffPipeline.from_pretrained(folder)) for folder in (out, finished)}) == 1


def test_max_steps_shortens_only_the_stages_that_are_longer(simulated, tmp_path):
    train_sediff(
        simulated, tmp_path, preset=tiny_preset(1, **{"rhythm.max_steps": 50}), max_steps=2, stages=["text", "rhythm"]
    )
    assert [steps_done(tmp_path, stage) for stage in ("text", "rhythm")] == [1, 2]
    preset = parse_arguments(["--data", "x", "--max-steps", "7", "--set", "vae.max_steps=9"]).preset
    assert (preset.denoiser.max_steps, preset.calibration.adamw_steps, preset.vae.max_steps) == (7, 7, 9)
    with pytest.raises(ValueError, match="`max_steps` must be"):
        train_sediff(simulated, tmp_path, max_steps=0)


def test_other_data_is_a_difference_too(simulated, out):
    with pytest.warns(UserWarning, match='data was "96 records.* is now "80 records'):
        train_sediff(simulated.select(range(100)), out, preset=PRESET, stages=["vae"])


def test_an_unfinished_stage_keeps_its_shape_and_takes_a_new_budget(simulated, out, capsys):
    def train(preset):
        return train_sediff(simulated, out, preset=preset, stages=["denoiser"], hooks=[HOOK])

    shutil.rmtree(out / "training" / "denoiser" / "result")
    with pytest.raises(ValueError, match="another shape"):
        train(with_setting(PRESET, "unet_config.embedding_dim", 8))
    with pytest.raises(ValueError, match="begun with `schedule` 'paper', not 'sssd'"):
        train(with_setting(PRESET, "schedule", "sssd"))
    longer = replace(PRESETS["default"], denoiser=replace(PRESET.denoiser, max_steps=2, max_minutes=9))
    with pytest.warns(UserWarning, match='keeps the shape.*embedding_dim is 16, not unset; schedule is "paper"'):
        pipe = train(longer)
    assert "denoiser.max_steps was 1 and is now 2" in capsys.readouterr().out
    assert (steps_done(out, "denoiser"), pipe.scheduler.config.prediction_type) == (2, "epsilon")


def test_a_stage_resumes_when_the_default_preset_has_moved_on(simulated, tmp_path, monkeypatch):
    with killed_in("vae"):
        train_sediff(simulated, tmp_path, preset=tiny_preset(1), stages=["vae"])
    monkeypatch.setitem(PRESETS, "default", with_setting(PRESETS["default"], "vae_config.attention_heads", 2))
    with pytest.warns(UserWarning, match="attention_heads is unset, not 2"):
        train_sediff(simulated, tmp_path, preset=tiny_preset(2), stages=["vae"])
    assert steps_done(tmp_path, "vae") == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [("{", "damaged"), (json.dumps({"format_version": 99, "shape": {}, "training": {}}), "newer sediff")],
)
def test_settings_that_cannot_be_read_are_named(simulated, out, text, cause):
    (out / "training" / "vae" / SETTINGS_FILE).write_text(text)
    with pytest.raises(ValueError, match=f"settings.json .*{cause}"):
        train_sediff(simulated, out, preset=PRESET)


def test_a_finished_baseline_says_what_differs_and_goes_on_with_more_steps(simulated, tmp_path):
    def train(steps, **options):
        small = BASELINE_PRESETS["wavegan"]["small"]
        preset = replace(small, loop=replace(small.loop, max_steps=steps, batch_size=2))
        return train_baseline("wavegan", simulated, tmp_path, preset=preset, **options)

    train(1, command="first")
    with pytest.warns(UserWarning, match="wavegan is finished already.*hooks.small.weight was unset"):
        assert train(1, hooks=[HOOK], command="second").card_facts["training"][0]["commands"] == ["first"]
    train(2)
    assert steps_done(tmp_path, "wavegan") == 2


class Extended(SEDiffPipeline):
    def __init__(self, vae, unet, text_encoder, scheduler, rhythm_model, wideband_decoder=None, extra=None, mode="a"):
        super().__init__(vae, unet, text_encoder, scheduler, rhythm_model, wideband_decoder=wideband_decoder)
        self.register_modules(extra=extra)
        self.register_to_config(mode=mode)

    @property
    def components(self):
        return {name: getattr(self, name) for name in ("vae", "unet", "scheduler", "wideband_decoder", "extra")}


def test_fine_tuning_carries_over_what_no_stage_makes(tiny):
    made = {name: tiny.components[name] for name in ("vae", "unet", "text_encoder", "rhythm_model")}
    start = Extended(**made, scheduler=tiny.scheduler, wideband_decoder=tiny.vae, extra=RhythmModel(8, 8), mode="b")
    tuned = assemble(made, PRESET, start)
    assert (tuned.extra, tuned.scheduler, tuned.config.mode) == (start.extra, tiny.scheduler, "b")
    # A stage makes this one, and it is out of date unless it is passed.
    assert tuned.wideband_decoder is None


def test_the_denoiser_draws_a_fifth_of_its_records_from_the_untied_rhythms(tiny, simulated):
    train = Records.of(simulated, "train")
    rows = [{**row, "labels": ["AFLT" if place == 5 else "SR"]} for place, row in enumerate(train.rows)]
    sampler = RecordSampler(Records(train.source, train.positions, rows), train)
    task = DenoiserTask(tiny, RealSketches(sampler, tiny.vae), PromptWriter(rows), DenoiserObjective())
    drawn = sampler.draw(20_000, np.random.default_rng(0), weightings=[task.weighting] * 20_000)
    assert (drawn.positions == train.positions[5]).mean() == pytest.approx(0.2 + 0.8 / len(rows), abs=0.01)
