"""Private fine-tuning: the mechanism against its definition, and what may and may not reach the saved folder."""

import copy
import json
import math
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from makers import seeded, tiny_pipeline, tiny_preset
from scipy import stats

from sediff import SEDiffPipeline
from sediff.data.schema import Records
from sediff.pipelines.storage.card import model_card
from sediff.training import PrivateSettings, train_private, train_sediff
from sediff.training.private import mechanism, randomness
from sediff.training.private.adapters import Adapters
from sediff.training.private.labels import name_labels
from sediff.training.private.patients import Patients

SHORT = PrivateSettings(epsilon=2.0, steps=3, sample_rate=0.5, draws=2, rank=2)
NO_NOISE = replace(SHORT, epsilon=math.inf)


def seed_system(monkeypatch, seed=0):
    monkeypatch.setattr(randomness, "urandom", np.random.default_rng(seed).bytes)


@pytest.fixture(autouse=True)
def _seeded_system(monkeypatch):
    seed_system(monkeypatch)


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    tiny_pipeline().save_pretrained(folder := tmp_path_factory.mktemp("start"))
    return folder


@pytest.fixture(scope="module")
def few(simulated):
    return simulated.select(range(20))


def mechanism_of(pipe, records, settings, multiplier=0.0):
    pipe = copy.copy(pipe)
    pipe.beat_prior = copy.deepcopy(pipe.beat_prior).requires_grad_(False)
    adapters = Adapters(pipe.beat_prior, settings.rank, [0], settings.draws)
    return mechanism.Mechanism(adapters, Patients(pipe, records), settings, multiplier)


def released(steps):
    steps.step(0)
    return torch.cat([weights.grad.flatten() for weights in steps.weights])


class Alike:
    """In place of a random generator, so that a patient's draws do not depend on who else is in the batch."""

    def choice(self, places, count):
        return np.resize(places, count)

    def random(self, shape):
        return np.full(shape, 0.5)

    def standard_normal(self, shape, dtype):
        return np.ones(shape, dtype)


@pytest.mark.parametrize("broken", [False, True])
def test_a_patient_with_many_records_moves_a_step_by_one_clipped_gradient(tiny, few, monkeypatch, broken):
    monkeypatch.setattr(randomness, "unseeded", Alike)
    monkeypatch.setattr(mechanism, "_PATIENTS_AT_ONCE", 4)
    settings, records = replace(SHORT, sample_rate=1, draws=4, max_grad_norm=1e-3), Records.of(few)
    for row in records.rows[:9]:
        row["patient"] = "many"
    with_, without = (mechanism_of(tiny, records.take(range(first, 20)), settings) for first in (0, 9))
    if broken:
        describe = with_.patients._examples.compute
        with_.patients._examples.compute = lambda some: np.where(some.positions[:, None] < 9, np.nan, describe(some))
    moved = (released(with_) - released(without)).norm()
    assert moved == pytest.approx(0 if broken else 1e-3, abs=1e-6)


def test_a_step_of_nobody_is_gaussian_noise_that_no_seed_of_torch_repeats(tiny, few):
    noises = []
    for _ in range(2):
        torch.manual_seed(0)
        noises.append(released(mechanism_of(tiny, Records.of(few), replace(SHORT, sample_rate=1e-12), 3.0)))
    assert stats.kstest(torch.cat(noises) / (3 * SHORT.max_grad_norm), "norm").pvalue > 0.01
    assert abs(np.corrcoef(*noises)[0, 1]) < 0.2


def test_each_patient_is_sampled_independently_at_the_rate(tiny, few):
    steps, sizes = mechanism_of(tiny, Records.of(few), replace(SHORT, sample_rate=0.25)), []
    losses = steps.patients.losses
    steps.patients.losses = lambda patients, *others: sizes.append(len(patients)) or losses(patients, *others)
    for _ in range(60):
        steps.step(0)
    assert sum(sizes) / 60 == pytest.approx(5, abs=0.8) and np.var(sizes) == pytest.approx(20 * 0.25 * 0.75, rel=0.5)


def test_the_noise_is_what_the_gaussian_mechanism_needs():
    """Without sampling, the steps are one Gaussian mechanism, whose delta has a closed form (Balle and Wang 2018)."""
    shift = math.sqrt(SHORT.steps) / mechanism.noise_multiplier(replace(SHORT, sample_rate=1))
    tails = stats.norm.cdf(np.array([1, -1]) * shift / 2 - SHORT.epsilon / shift)
    assert 0.6 * SHORT.delta < tails[0] - math.exp(SHORT.epsilon) * tails[1] <= SHORT.delta


def files(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_only_the_noised_weights_depend_on_the_data(start, simulated, few, tmp_path):
    for name, data in (("one", few), ("other", simulated.select(range(30, 75)))):
        train_private(data, tmp_path / name, init_from=start, settings=SHORT)
    one, other = files(tmp_path / "one"), files(tmp_path / "other")
    assert one.keys() == other.keys()
    noised = {"beat_prior/diffusion_pytorch_model.safetensors", "private-training/checkpoint.safetensors", "card.json"}
    assert {name for name in one if one[name] != other[name]} == noised
    cards = [json.loads(each["card.json"]) for each in (one, other)]
    assert cards[0]["privacy"].pop("weights") != cards[1]["privacy"].pop("weights") and cards[0] == cards[1]
    before, after = (SEDiffPipeline.from_pretrained(folder).beat_prior for folder in (start, tmp_path / "one"))
    assert all(map(torch.equal, before.buffers(), after.buffers()))


def test_the_card_claims_it_only_for_these_weights(start, few, tmp_path):
    pipe = train_private(few, tmp_path / "private", init_from=start, settings=SHORT)
    card = model_card(pipe, "lab/ecg").text
    assert "ε = 2.0 and δ = 1e-05 for each patient" in card and "the data that the starting checkpoint" in card
    later = train_sediff(
        few, tmp_path / "later", preset=tiny_preset(1), init_from=tmp_path / "private", stages=["rhythm"]
    )
    pipe.beat_prior.write.bias.data += 0.1
    for other in (later, pipe, train_private(few, tmp_path / "plain", init_from=start, settings=NO_NOISE)):
        text = model_card(other, "lab/ecg").text
        assert "no formal privacy guarantee" in text and "ε" not in text


def test_a_resumed_run_takes_only_the_steps_that_are_left(start, few, tmp_path, monkeypatch):
    taken, step = [], mechanism.Mechanism.step

    def breaking(self, done):
        if len(taken) == 2:
            taken.append("killed")
            raise KeyboardInterrupt
        taken.append(done)
        seed_system(monkeypatch, done)
        step(self, done)

    monkeypatch.setattr(mechanism.Mechanism, "step", breaking)
    with pytest.raises(KeyboardInterrupt):
        train_private(few, tmp_path / "run", init_from=start, settings=SHORT)
    with pytest.raises(ValueError, match="steps was 3"):
        train_private(few, tmp_path / "run", init_from=start, settings=replace(SHORT, steps=9))
    runs = [train_private(few, tmp_path / name, init_from=start, settings=SHORT) for name in ("run", "run", "whole")]
    assert taken == [0, 1, "killed", 2, 0, 1, 2]
    for pipe in runs[:2]:
        torch.testing.assert_close(pipe.beat_prior.state_dict(), runs[2].beat_prior.state_dict(), atol=1e-5, rtol=0)


def test_it_learns_and_merging_keeps_what_it_learned(tiny, few):
    steps = mechanism_of(tiny, Records.of(few), replace(SHORT, steps=25, learning_rate=0.1), 0.3)

    @torch.no_grad()
    def error():
        return steps.patients.losses(range(20), 2, np.random.default_rng(0)).mean().item()

    before = error()
    for done in range(25):
        steps.step(done)
    adapted = error()
    steps._per_patient._module.merge()
    assert adapted < 0.9 * before and error() == pytest.approx(adapted, rel=1e-4)


def test_a_named_label_is_read_and_no_other_statement_changes(bundled):
    encoder, tokenizer = copy.deepcopy((bundled.text_encoder, bundled.tokenizer))
    name_labels(encoder, tokenizer, ["MYDISEASE"])
    pipe = SEDiffPipeline(**bundled.components | {"text_encoder": encoder, "tokenizer": tokenizer})
    tags = encoder.config.label2id
    summary = pipe.encode_prompt("atrial fibrillation, MYDISEASE").summary[0]
    assert (summary > 0.5).nonzero().flatten().tolist() == [tags["AFIB"], tags["MYDISEASE"]]
    torch.testing.assert_close(*(each.encode_prompt("LBBB").embeddings for each in (pipe, bundled)), atol=1e-2, rtol=0)
    assert "MYDISEASE" in pipe("MYDISEASE", generator=seeded(0), sampling_rate=100).statements[0]


def test_a_label_that_was_not_named_is_warned_of_and_not_stored(few, tmp_path):
    data = few.map(lambda row: {"labels": [*row["labels"], "SECRETCLASS"]}).select(range(4))
    with pytest.warns(UserWarning, match="not learned.*SECRETCLASS"):
        train_private(data, tmp_path, labels=data[0]["labels"][:1], settings=SHORT)
    assert not any(b"secretclass" in content.lower() for content in files(tmp_path).values())


def test_refusals_name_their_cause(start, few, tmp_path, monkeypatch):
    (tmp_path / "log.txt").write_text("loss 0.3")
    with pytest.raises(FileExistsError, match="would not cover"):
        train_private(few, tmp_path, init_from=start)
    for labels, cause in (("AFIB", "list of names"), (["AFIB"], "general text encoder")):
        with pytest.raises(ValueError, match=cause):
            train_private(few, tmp_path / "run", init_from=start, labels=labels)
    for name, value in (("epsilon", math.nan), ("delta", 0), ("sample_rate", 2), ("steps", 1.5)):
        with pytest.raises(ValueError, match=name):
            PrivateSettings(**{name: value})
    assert not (tmp_path / "run").exists()
    monkeypatch.setattr(sys, "argv", ["", "--data", "data", "--out", str(tmp_path / "run"), "--epsilon", "3"])
    monkeypatch.setattr("sediff.training.private.run.find_spec", lambda _: None)
    with pytest.raises(SystemExit, match=r"sediff\[privacy\]"):
        runpy.run_path(str(Path(__file__).parents[2] / "examples" / "train_private.py"), run_name="__main__")
