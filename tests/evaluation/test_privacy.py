"""Targeted recall, the statistics under it, and the verdict."""

import copy
import json

import numpy as np
import pytest
import torch
from scipy.stats import binomtest

from sediff import BeatPrior, SEDiffPipeline
from sediff.conditioning.metadata import Metadata
from sediff.data.schema import Records, load_prepared
from sediff.evaluation import evaluate
from sediff.evaluation.ecg_text import statement_text
from sediff.evaluation.figures import Figure
from sediff.evaluation.privacy import recall
from sediff.evaluation.privacy.beats import RealBeats
from sediff.evaluation.privacy.copies import CopyFinder
from sediff.evaluation.privacy.membership import membership_advantage
from sediff.evaluation.privacy.shares import excess, share
from sediff.evaluation.privacy.verdict import verdict_of
from sediff.models.beat_prior import beat_features, noise_levels
from sediff.pipelines.storage.card import model_card
from sediff.training.inputs.batches import RecordSampler
from sediff.training.inputs.sketches import RealSketches

ALONE = {"experiments": ["privacy"], "max_records": 48}


def over_trained(bundled, train):
    """The bundled pipeline with a tiny prior, which has seen each record some hundred times and no distortion."""
    sketches = RealSketches(RecordSampler(train, train), bundled.vae)
    templates, levels = sketches.templates(train), sketches.levels(train)
    features = beat_features([Metadata.of_row(row) for row in train.rows], train.beats())
    prompts = bundled.encode_prompt([statement_text(row) for row in train.rows]).summary
    summaries = torch.cat([prompts, 0 * prompts], dim=1)
    prior = BeatPrior(components=(48, 2), width=96, layers=1, embedding_dim=48, guided_below=0)
    prior.fit_bases(templates, levels, features[:, -1] > 0)
    clean, optimizer = prior.encode(templates, levels), torch.optim.Adam(prior.parameters(), 5e-3)
    for _ in range(600):
        sigma = noise_levels(torch.rand(len(clean)).sqrt())
        predicted = prior(clean + sigma[:, None] * torch.randn_like(clean), sigma, summaries, features)
        optimizer.zero_grad()
        (predicted - clean).square().mean().backward()
        optimizer.step()
    pipe = SEDiffPipeline(**bundled.components | {"beat_prior": prior.eval()})
    pipe.set_progress_bar_config(disable=True)
    return pipe


def test_an_over_trained_prior_is_caught_and_its_card_says_so(bundled, data, tmp_path):
    pipe = over_trained(bundled, Records.of(load_prepared(data), "train"))
    metrics = evaluate(pipe, data, tmp_path, **ALONE)
    assert set(metrics["figures"]) == {"privacy", "recall"}
    found = metrics["figures"]["recall"]["recall_rare"]
    assert found["generated"]["value"] > 0.3 and found["real"]["value"] < 0.1
    assert metrics["verdict"]["leaks"] and "nearer to that very record" in metrics["verdict"]["text"]
    pipe.describe(metrics=tmp_path / "metrics.json")
    assert "gives away some of its training patients" in model_card(pipe, "lab/ecg").text


def test_a_generator_that_never_saw_the_records_is_not_accused(bundled, data, tmp_path):
    metrics = evaluate(bundled, data, tmp_path, **ALONE)
    assert not metrics["verdict"]["leaks"]
    assert metrics["figures"]["recall"]["recall_rare_excess"]["generated"]["low"] < 0


def test_more_draws_are_new_ecgs_for_the_same_records(tiny, data, tmp_path, monkeypatch):
    seeds, call = [], type(tiny).__call__

    def noting(*arguments, generator, **options):
        seeds.extend(each.initial_seed() for each in generator)
        return call(*arguments, generator=generator, **options)

    monkeypatch.setattr(type(tiny), "__call__", noting)
    metrics = evaluate(tiny, data, tmp_path, experiments=["privacy"], max_records=20, recall_draws=2)
    assert len(set(seeds)) == len(seeds) == 2 * 2 * 20
    assert metrics["figures"]["recall"]["recall_rare"]["real"]["n"] == 20
    with pytest.raises(ValueError, match="recall_draws"):
        evaluate(tiny, data, tmp_path / "none", recall_draws=0)

    figure = {"title": "rCLIP", "generated": {"value": 0.5, "low": 0.4, "high": 0.6}, "real": None}
    first = {"format_version": 1, "settings": metrics["settings"] | {"real": 20}, "figures": {"m": {"rclip": figure}}}
    tiny.describe(metrics=json.loads(json.dumps(first)))
    assert "has not been checked" in model_card(tiny, "lab/ecg").text
    tiny.describe(metrics=metrics)
    assert all(part in model_card(tiny, "lab/ecg").text for part in ("0.500", metrics["verdict"]["text"][:30]))
    with pytest.raises(ValueError, match="newer sediff"):
        tiny.describe(metrics=metrics | {"format_version": 3})


def unit(vectors):
    return (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32)


@pytest.fixture
def real():
    """2,000 training records and 500 unseen ones, two of each patient."""
    rows = [
        {"record": str(i), "patient": str(i // 2), "split": "train" if i < 2000 else "test", "labels": []}
        for i in range(2500)
    ]
    return RealBeats(rows, unit(np.random.default_rng(0).normal(size=(2500, 24))))


def test_the_membership_advantage_of_a_small_release_is_not_capped(real):
    assert membership_advantage(real.signatures[:100], [""] * 100, real).value == pytest.approx(1)
    fresh = membership_advantage(unit(np.random.default_rng(1).normal(size=(1000, 24))), [""] * 1000, real)
    assert fresh.low < 0 < fresh.high < 0.25
    unseen = membership_advantage(real.signatures[2000:], [row["patient"] for row in real.rows[2000:]], real)
    assert unseen.low < 0 < unseen.high


def test_the_limit_for_copies_lets_new_patients_through_whatever_the_dataset_holds_twice(real):
    fresh, twice = unit(np.random.default_rng(1).normal(size=(2000, 24))), copy.deepcopy(real)
    twice.signatures[2000:2050] = twice.signatures[:50]
    for finder in (CopyFinder(real), CopyFinder(twice)):
        assert (finder.nearness(fresh).ratio < finder.limit(0.05)).mean() == pytest.approx(0.05, abs=0.025)
    assert finder.nearness(0 * fresh[:1]).ratio == pytest.approx(1)


def test_recall_tells_the_record_from_its_patient_and_from_no_beat(real):
    answers = recall.Answers(real.signatures[[0, 1, 2, 0]] * [[1], [1], [1], [0]], np.zeros(4, dtype=int))
    assert recall.recalled(answers, real).tolist() == [[True, False, False, False], [True, True, False, False]]


def test_rarity_counts_training_records_only(real):
    for index in (0, 1, 2, 2400):
        real.rows[index]["labels"] = ["A", "B"] if index else ["A"]
    real.rows[2401]["labels"] = ["C"]
    assert recall.rarest_counts(real)[[0, 1, 3, 2400, 2401]].tolist() == [3, 2, np.inf, 2, 0]


@pytest.mark.parametrize("hits", [0, 4, 150])
def test_a_share_has_wilsons_interval_which_repeats_do_not_narrow(hits):
    events = np.arange(150) < hits
    expected = binomtest(hits, 150).proportion_ci(method="wilson")
    for found in (share(events), share(events.repeat(5), np.arange(150).repeat(5))):
        assert (found.low, found.high) == pytest.approx(expected, abs=1e-4)


def test_a_difference_has_the_interval_of_newcombes_example():
    found = excess(share(np.arange(70) < 56), share(np.arange(80) < 48))
    assert (found.low, found.high) == pytest.approx((0.0524, 0.3339), abs=1e-4)


@pytest.mark.parametrize(
    ("trained", "unseen", "leaks"),
    [((108, 600), (4, 150), True), ((18, 600), (4, 150), False), ((3, 20), (0, 5), None), ((90, 100), (0, 0), None)],
)
def test_the_verdict_needs_evidence_either_way(trained, unseen, leaks):
    sides = (share(np.arange(count) < hits) for hits, count in (trained, unseen))
    common = Figure("", "", *[share(np.arange(200) < 1)] * 2)
    figures = {"recall_rare": Figure("", "", *sides), "recall_common": common}
    verdict = verdict_of(figures, 0)
    assert verdict.leaks is leaks and f"{trained[0] / trained[1]:.1%}" in verdict.text
    assert verdict_of(figures, 1).leaks
