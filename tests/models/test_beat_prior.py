import numpy as np
import pytest
import torch
from makers import TINY_PRIOR, seeded

from sediff import BeatPrior, McSharrySimulator
from sediff.data.schema import Records
from sediff.ecg.beats import Beats
from sediff.ecg.filters import remove_baseline
from sediff.ecg.templates import fit_templates, lay_down
from sediff.models.sketch import Sketch, level_of
from sediff.training.hooks import simulator_hooks
from sediff.training.inputs.batches import RecordSampler
from sediff.training.inputs.distortions import distort
from sediff.training.inputs.prompts import PromptWriter
from sediff.training.inputs.sketches import RealSketches
from sediff.training.inputs.summaries import PromptSummaries
from sediff.training.stages.prior import PriorObjective, PriorTask

TIME = np.arange(1000) / 100


def bump(time, at, width):
    return np.exp(-0.5 * ((time - at) / width) ** 2)


def usual(time):
    return 0.15 * bump(time, -0.16, 0.025) + bump(time, 0, 0.018) + 0.3 * bump(time, 0.25, 0.04)


def ectopic(time):
    return -1.5 * bump(time, 0, 0.04)


def test_overlapping_beats_of_two_kinds_are_told_apart_and_laid_down_again():
    times = np.array([0.3, 1.104, 1.9, 2.337, 3.5, 4.31, 5.1, 5.555, 6.7, 7.5, 8.293, 9.1, 9.9])
    beats = Beats(times, np.isin(np.arange(13), [3, 7]))
    waves = [(ectopic if early else usual)(TIME - at) for at, early in zip(times, beats.ectopic, strict=True)]
    record = remove_baseline(np.sum(waves, axis=0)[None], 100)
    templates = fit_templates(record, 100, beats)
    for template, shape in zip(templates[:, 0], (usual, ectopic), strict=True):
        np.testing.assert_allclose(template, shape(TIME[:110] - 0.4), atol=0.03)
    np.testing.assert_allclose(lay_down([templates], 100, [beats], 1000)[0, :, 70:], record[:, 70:], atol=0.02)


def test_a_record_without_beats_has_empty_templates():
    none = Beats(np.zeros(0), np.zeros(0, dtype=bool))
    assert not lay_down([fit_templates(np.ones((8, 1000)), 100, none)], 100, [none], 1000).any()


def test_detail_has_unit_spread_and_gives_the_latents_back():
    base, noise = torch.randn(2, 3, 4, 2000, generator=seeded(0))
    latents = base + noise * torch.tensor([0.01, 0.1, 1.0])[:, None, None]
    sketch = Sketch(base, level_of(latents - base))
    detail = sketch.detail_of(latents)
    assert detail.std(dim=-1) == pytest.approx(np.full((3, 4), 0.96), abs=0.05)
    torch.testing.assert_close(sketch.with_detail(detail), latents, atol=1e-4, rtol=0)
    restored = sketch.with_detail(0.7 * detail, at_full_level=True)
    torch.testing.assert_close(level_of(restored - base), sketch.levels, atol=0, rtol=1e-3)


def test_an_untrained_prior_samples_the_gaussian_of_its_basis():
    prior = BeatPrior(text_dim=2, latent_channels=4, **TINY_PRIOR | {"steps": 40}).eval()
    prior.usual.spread.copy_(torch.logspace(1, 0, 12))
    rngs = [np.random.default_rng(seed) for seed in range(1500)]
    code = prior.encode(*prior.sample(torch.zeros(1500, 4), torch.zeros(1500, 13), rngs))
    torch.testing.assert_close(code[:, :12].std(dim=0), prior.usual.spread, atol=0, rtol=0.08)


def test_a_range_of_noise_levels_is_stepped_through_evenly_and_guided_in_its_middle():
    settings = {"steps": 4, "sigma_range": (80, 0.08), "guided_above": 0.3}
    prior, seen = BeatPrior(text_dim=2, latent_channels=4, **TINY_PRIOR | settings).eval(), []
    given = torch.zeros(2, 4), torch.zeros(1, 13)
    quick = prior.sample(*given, [np.random.default_rng(0)], 2.0)
    prior.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[1].tolist()))
    torch.testing.assert_close(prior.sample(*given, [np.random.default_rng(0)], 2.0), quick)
    assert seen == [pytest.approx(each) for each in ([80], [8, 8], [0.8, 0.8], [0.08])]
    prior.register_to_config(sigma_range=(0.2, 50))
    with pytest.raises(ValueError, match="`sigma_range` must fall"):
        prior.sample(*given, [np.random.default_rng(0)], 2.0)


def test_a_prior_with_a_range_of_its_own_is_saved_in_a_format_that_knows_of_it(tiny):
    assert type(tiny)(**tiny.components).config.format_version == 2
    tiny.beat_prior.register_to_config(sigma_range=[50.0, 0.2])
    assert type(tiny)(**tiny.components).config.format_version == 3


def test_only_the_stated_share_of_beats_is_distorted_and_says_so():
    templates = torch.randn(200, 2, 8, 110, generator=seeded(0))
    distorted, amounts = distort(templates, 100, 0.5, np.random.default_rng(0))
    changed = (distorted - templates).abs().amax(dim=(1, 2, 3)) > 1e-4
    assert torch.equal(changed, amounts.any(dim=1))
    assert 80 < changed.sum() < 120


def test_the_simulator_hooks_reach_the_prior(tiny, simulated):
    sampler = RecordSampler(Records.of(simulated, "train"), Records.of(simulated, "validation"))
    summaries = PromptSummaries(tiny.text_encoder, tiny.tokenizer, PromptWriter(sampler.train.rows), 0.1)
    task = PriorTask(tiny.beat_prior, summaries, RealSketches(sampler, tiny.vae), PriorObjective())
    for hook in simulator_hooks(tiny.vae, McSharrySimulator(["SR", "AFIB", "STACH", "SBRAD"]), 1, 1):
        loss = hook.loss(task(task.batch(8, np.random.default_rng(0)))).mean()
        last_layers = tiny.beat_prior.write.weight, tiny.beat_prior.refiner.write.weight
        assert all(gradient.abs().max() > 0 for gradient in torch.autograd.grad(loss, last_layers))


@pytest.mark.parametrize("favoured", [False, True])
def test_rare_records_are_drawn_more_often_only_on_request_and_with_a_prompt(tiny, simulated, favoured):
    train = Records.of(simulated, "train")
    rows = [{**row, "labels": ["SR" if place else "WPW"]} for place, row in enumerate(train.rows)]
    sampler = RecordSampler(Records(train.source, train.positions, rows), train, max_boost=3)
    summaries = PromptSummaries(tiny.text_encoder, tiny.tokenizer, PromptWriter(rows), 0)
    objective = PriorObjective(0.5, favours_rare_labels=True) if favoured else PriorObjective(0.5)
    task = PriorTask(tiny.beat_prior, summaries, RealSketches(sampler, tiny.vae), objective)
    batches = [task.batch(500, np.random.default_rng(seed)) for seed in range(12)]
    rare = np.concatenate([batch["records"].positions == train.positions[0] for batch in batches])
    empty = torch.cat([(batch["summaries"] == summaries.without_reports([""])).all(dim=1) for batch in batches])
    assert rare[empty].mean() < 1.6 / len(rows)
    assert rare[~empty].mean() > 2.2 / len(rows) if favoured else rare[~empty].mean() < 1.6 / len(rows)
