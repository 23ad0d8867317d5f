import copy
import pickle
from itertools import islice

import numpy as np
import pandas as pd
import pytest
import torch
from torch.utils.data import DataLoader

from sediff import SyntheticECGs, generate_cohort
from sediff.pipelines import torch_dataset

TABLE = pd.DataFrame({"prompt": ["AF, LBBB", "inferior infarct", "LVH"], "count": [3, 1, 0]})


@pytest.fixture(autouse=True)
def _few_at_once(monkeypatch):
    monkeypatch.setattr(torch_dataset, "_AT_ONCE", 2)


def firsts(source, count=4):
    """Tells each of the first ECGs from any other."""
    return [signals.sum().item() for signals, _ in islice(source, count)]


@pytest.mark.parametrize("kind", ["parquet", "wfdb"])
def test_a_dataloader_reads_a_saved_cohort(tiny, tmp_path, kind):
    generate_cohort(tiny, TABLE, tmp_path, format=kind, sampling_rate=100)
    data = SyntheticECGs(tmp_path, labels=["MI", "left bundle branch block", "AFIB", "VT"])
    assert data.labels == ["MI", "CLBBB", "AFIB", "VT"] and isinstance(data, SyntheticECGs)
    signals, labels = map(torch.cat, zip(*DataLoader(pickle.loads(pickle.dumps(data)), 3, num_workers=1), strict=True))
    assert labels.tolist() == data.targets.tolist() == [[0, 1, 1, 0]] * 3 + [[1, 0, 0, 0]]
    listed = pd.read_csv(tmp_path / "manifest.csv")
    np.testing.assert_allclose(signals, tiny(listed.text, seed=listed.seed, sampling_rate=100).signals, atol=1e-3)
    assert signals.dtype == labels.dtype == torch.float32
    whole = SyntheticECGs(str(tmp_path), sampling_rate=50)
    assert whole.labels == ["AFIB", "CLBBB", "IMI"] and whole[-1][0].shape == (12, 500)


def test_an_unfinished_cohort_and_other_folders_are_refused(tiny, tmp_path):
    with pytest.raises(FileNotFoundError, match="is not a cohort"):
        SyntheticECGs(tmp_path)
    generate_cohort(tiny, TABLE, tmp_path, sampling_rate=20)
    with pytest.raises(TypeError, match="no `recording`"):
        SyntheticECGs(tmp_path, recording="resting")
    (tmp_path / "manifest.csv").write_text((tmp_path / "manifest.csv").read_text() + "Total,4")
    with pytest.raises(ValueError, match="line 6: 'Total' is not the path"):
        SyntheticECGs(tmp_path)
    (tmp_path / "manifest.csv").unlink()
    with pytest.raises(FileNotFoundError, match="not complete"):
        SyntheticECGs(tmp_path)


def test_fresh_ecgs_come_in_the_tables_proportions(tiny, monkeypatch):
    monkeypatch.setattr(torch_dataset, "_AT_ONCE", 32)
    data = SyntheticECGs(tiny, TABLE, sampling_rate=20, leads="II", num_inference_steps=1)
    signals, labels = next(iter(DataLoader(data, 64)))
    assert data.labels == ["AFIB", "CLBBB", "IMI"] and signals.shape == (64, 1, 200)
    assert labels.mean(dim=0).tolist() == pytest.approx([0.75, 0.75, 0.25], abs=0.15)


def test_labels_are_what_each_ecg_shows_and_not_only_what_was_asked(bundled):
    table = pd.DataFrame({"prompt": ["Wenckebach block"], "atrial_rate": [80]})
    _, labels = next(iter(SyntheticECGs(bundled, table, ["SR", "2AVB", "AFIB"], sampling_rate=100)))
    assert labels.tolist() == [1, 1, 0]


@pytest.mark.filterwarnings("ignore:This DataLoader will create")
def test_no_worker_or_process_repeats_another(tiny, monkeypatch):
    data, seen = SyntheticECGs(tiny, TABLE, sampling_rate=20, seed=7), []
    monkeypatch.setenv("WORLD_SIZE", "2")
    for rank in "01":
        monkeypatch.setenv("RANK", rank)
        seen += firsts(DataLoader(data, None, num_workers=2), 6)
    assert len(set(seen)) == 12


def test_a_spawned_worker_knows_its_parents_rank(tiny, monkeypatch):
    data = SyntheticECGs(tiny, TABLE, sampling_rate=20, seed=0)
    with monkeypatch.context() as patch:
        patch.setattr(torch.distributed, "is_initialized", lambda: True)
        patch.setattr(torch.distributed, "get_rank", lambda: 1)
        expected, sent = firsts(data, 2), pickle.dumps(data)
    assert firsts(pickle.loads(sent), 2) == pytest.approx(expected) != firsts(copy.copy(data), 2)


@pytest.mark.parametrize("workers", [{}, {"num_workers": 1, "persistent_workers": True}])
def test_each_pass_is_new_unless_it_is_seeded(tiny, workers):
    fresh, fixed = (
        DataLoader(SyntheticECGs(tiny, TABLE, sampling_rate=20, seed=s), None, **workers) for s in (None, 0)
    )
    assert not set(firsts(fresh, 2)) & set(firsts(fresh, 2))
    assert firsts(fixed, 2) == firsts(fixed, 2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"table": None}, "a pipeline and a table"),
        ({"labels": "AFIB"}, "must be a list"),
        ({"labels": ["AFIB", "atrial fibrillation"]}, "each once"),
        ({"labels": ["AF with LBBB"]}, "hold 'AFIB' and 'CLBBB'"),
        ({"labels": ["cat"]}, "'cat' is not the code"),
        ({"batch_size": 8}, "takes no `batch_size`"),
        ({"output_type": "latent"}, "takes no `output_type`"),
        ({"seed": -1}, "whole number"),
        ({"table": TABLE.assign(prompt=["AF", "", "AF"])}, "row 1: The prompt is empty"),
    ],
)
def test_bad_arguments_are_refused_before_any_worker_starts(tiny, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        SyntheticECGs(tiny, **{"table": TABLE} | options)
