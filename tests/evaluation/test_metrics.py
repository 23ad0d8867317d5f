"""Each metric against a value known some other way."""

import numpy as np
import pytest
import torch
from makers import ecg
from scipy import linalg
from scipy.spatial.distance import cdist
from sklearn.metrics import roc_auc_score

from sediff.evaluation import distribution
from sediff.evaluation.auroc import auroc, auroc_by_label
from sediff.evaluation.classifier import ECGClassifier
from sediff.evaluation.figures import estimate, resamples
from sediff.evaluation.privacy.signals import best_overlap
from sediff.evaluation.scoring import halves
from sediff.evaluation.signal_metrics import distances
from sediff.evaluation.stand_ins import choose_stand_ins


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_interval_of_a_mean_is_two_standard_errors(rng):
    found = estimate(np.r_[rng.normal(5, 2, 1600), np.nan])
    assert found.n == 1600
    assert found.low < found.value < found.high
    assert found.high - found.low == pytest.approx(2 * 1.96 * 2 / 40, rel=0.2)
    assert estimate([np.nan]) is None


def test_resampled_auroc_equals_scikit_learns_also_with_ties(rng):
    truth = rng.random(80) < 0.4
    scores = (truth + rng.normal(size=80)).round()
    expected = np.quantile([roc_auc_score(truth[i], scores[i]) for i in resamples(80)], [0.025, 0.975])
    found = auroc(truth, scores)
    assert [found.low, found.high] == pytest.approx(expected, abs=1e-6)


def test_a_missing_class_stays_out_of_the_macro_average(rng):
    truth, scores = rng.random((50, 3)) < [0.5, 0, 0.3], rng.random((50, 3))
    macro, by_label = auroc_by_label(truth, scores)
    assert by_label[1] is None
    assert macro.value == pytest.approx(roc_auc_score(truth[:, ::2], scores[:, ::2]))


def test_distances_of_a_halved_and_of_a_shifted_record():
    real = ecg(100)
    halved = distances(real / 2, real)
    assert halved["snr_db"] == pytest.approx(20 * np.log10(2))
    assert halved["pearson"] == pytest.approx(1)
    assert halved["mae_mv"] == pytest.approx(np.abs(real).mean() / 2)
    gaps = cdist(real.T / 2, real.T)
    assert halved["hausdorff_mv"] == pytest.approx(max(gaps.min(axis=0).max(), gaps.min(axis=1).max()))
    shifted = distances(np.roll(real, 30, axis=1), real)
    assert shifted["fourier_mv"] < 1e-6 < 0.1 < shifted["rmse_mv"]
    assert shifted["ssim"] < halved["ssim"] < distances(real, real)["ssim"] == pytest.approx(1)


def test_fid_and_kl_equal_their_closed_forms(rng):
    first, second = rng.normal(size=(300, 4)) @ rng.normal(size=(4, 4)), rng.normal(1, 2, size=(300, 4))
    (m1, c1), (m2, c2) = ((x.mean(axis=0), np.cov(x.T)) for x in (first, second))
    fid = ((m1 - m2) ** 2).sum() + np.trace(c1 + c2 - 2 * linalg.sqrtm(c1 @ c2).real)
    assert distribution.frechet_distance(first, second) == pytest.approx(fid)
    normals = (torch.distributions.MultivariateNormal(*map(torch.tensor, pair)) for pair in ((m1, c1), (m2, c2)))
    kl = float(torch.distributions.kl_divergence(*normals))
    assert distribution.gaussian_kl(first, second, shrinkage=0) == pytest.approx(kl, rel=1e-3)


def test_mmd_equals_its_definition(rng):
    made, real = rng.normal(1, 1, size=(30, 3)), rng.normal(size=(40, 3))
    width = np.median(cdist(real, real, "sqeuclidean"))
    xx, yy, xy = (np.exp(-cdist(a, b, "sqeuclidean") / width) for a, b in ((made, made), (real, real), (made, real)))
    expected = (xx.sum() - 30) / (30 * 29) + (yy.sum() - 40) / (40 * 39) - 2 * xy.mean()
    assert distribution.mmd(made, real).value == pytest.approx(expected)


def test_a_probe_is_at_chance_only_for_one_distribution(rng):
    same, other, moved = rng.normal(size=(3, 300, 5))
    assert distribution.probe(same, other).value == pytest.approx(0.5, abs=0.08)
    assert distribution.probe(moved + 1, other).value > 0.9


@pytest.mark.parametrize("shift", [-430, 0, 499])
def test_overlap_finds_a_shifted_and_rescaled_copy(rng, shift):
    long = rng.normal(size=(12, 2000)).astype(np.float32)
    copy = long[:, 500 + shift : 1500 + shift] * rng.uniform(0.3, 3, (12, 1))
    found = best_overlap(copy, np.stack([long[:, 500:1500], long[::-1, 500:1500]]))
    assert found[0] == pytest.approx(1, abs=1e-4)
    assert found[1] < 0.2


def test_stand_ins_match_labels_first_and_are_not_reused():
    def row(labels, rate):
        return {"labels": labels, "heart_rate": rate, "age": 60, "sex": "F"}

    pool = [row(["SR"], 100), row(["AFIB"], 70), row(["AFIB"], 95), row(["AFIB", "LVH"], 100)]
    assert choose_stand_ins([row(["AFIB"], 100)] * 3, pool).tolist() == [2, 1, 3]


def test_no_patient_is_in_both_halves():
    rows = [{"patient": str(index // 3)} for index in range(90)]
    first, second = ({rows[i]["patient"] for i in half} for half in halves(rows))
    assert len(first) == len(second) == len(first | second) / 2


def test_xresnet_has_fifty_layers_and_averages_seven_crops():
    model, signals = ECGClassifier(["A", "B"], "xresnet1d50").eval(), ecg(100)[None]
    branches = [block.branch for block in model.backbone.layers if hasattr(block, "branch")]
    assert sum(isinstance(layer, torch.nn.Conv1d) for branch in branches for layer in branch) == 48
    crops = torch.from_numpy(np.concatenate([signals[..., start : start + 250] for start in range(0, 751, 125)]))
    expected = model(crops).sigmoid().mean(dim=0).detach()
    np.testing.assert_allclose(model.predict(signals).probabilities[0], expected, atol=1e-6)
