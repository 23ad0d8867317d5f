"""What a user of pandas, `datasets` and diffusers tries first."""

import datasets
import numpy as np
import pandas as pd
import pytest
import torch
from diffusers import DiffusionPipeline
from diffusers.utils import logging
from makers import seeded

import sediff
from sediff import SEDiffPipeline, fitted, generate_cohort
from sediff.cli.generate import own_device
from sediff.data.cohort_table import read_cohort_table, table_digest
from sediff.evaluation import faithful
from sediff.evaluation.sources import PipelineSource

FRAME = pd.DataFrame(
    {"Prompt": ["AF", "LBBB"], "age": [74.5, None], "sex": pd.Categorical([None, "male"]), "count": [2, 1]},
    index=[10, 20],
)
LISTS = ["AF", "AF", "LBBB"], [{"age": 74.5}, {"age": 74.5}, {"sex": "M"}]


def as_dataset(frame):
    return datasets.Dataset.from_pandas(frame.astype({"sex": object}), preserve_index=False)


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame,
        lambda frame: frame.convert_dtypes(),
        as_dataset,
        lambda frame: as_dataset(frame[::-1]).select([1, 0]).with_format("torch"),
        lambda frame: as_dataset(frame).data.table,
    ],
)
def test_a_table_gives_what_its_lists_and_its_file_do(tiny, tmp_path, form):
    made, expected = tiny(form(FRAME), seed=1, sampling_rate=20), tiny(*LISTS, seed=1, sampling_rate=20)
    assert (made.prompts, made.metadata) == (expected.prompts, expected.metadata)
    np.testing.assert_array_equal(made.signals, expected.signals)
    FRAME.to_csv(tmp_path / "cohort.csv", index=False)
    assert table_digest(read_cohort_table(form(FRAME))) == table_digest(read_cohort_table(tmp_path / "cohort.csv"))


def test_metadata_comes_from_a_table_or_fills_its_gaps(tiny):
    patients = [reading.metadata for reading in tiny.understand(FRAME.Prompt, FRAME[["age", "sex"]])]
    assert [(each.age, each.sex) for each in patients] == [(74.5, None), (None, "M")]
    assert [reading.metadata.age for reading in tiny.understand(FRAME, {"age": 30})] == [74.5, 74.5, 30]
    with pytest.warns(UserWarning, match="not used: weight"):
        tiny.understand(FRAME.assign(weight=[np.zeros(3), np.zeros(4)]))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([FRAME[["age"]]], "no column `prompt`. Its columns are age"),
        ([FRAME.assign(age=[50, 130])], "row 20: `age` must be between"),
        ([FRAME.assign(sex=[0, 1])], "row 10: .*numeric sex"),
        ([FRAME.assign(text="AF")], "both 'Prompt' and 'text'"),
        ([FRAME[:0]], "asks for 0 ECGs"),
        ([FRAME, FRAME], "`metadata` is one dict"),
        (["AF", FRAME[["count"]]], "no column of metadata"),
        ([["AF"] * 3, FRAME[["age"]]], "`prompt` has 3 and `metadata` has 2"),
        ([datasets.DatasetDict(train=as_dataset(FRAME))], "Pick one of its splits: train"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tiny, arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        tiny(*arguments)


def test_a_cohort_is_generated_from_a_dataframe(tiny, tmp_path):
    assert generate_cohort(tiny, FRAME, tmp_path / "out", sampling_rate=20)
    listed = pd.read_csv(tmp_path / "out" / "manifest.csv")
    assert listed.text.tolist() == LISTS[0] and listed.age[0] == 74.5 and listed.sex[2] == "M"
    with pytest.raises(TypeError, match="not a list"):
        generate_cohort(tiny, ["AF"], tmp_path / "other")


def test_a_seed_stands_for_a_seeded_generator(tiny):
    made = tiny(["AF", "LBBB"], seed=np.int64(5), sampling_rate=20)
    assert made.seeds == tiny(["AF", "LBBB"], generator=seeded(5), sampling_rate=20).seeds
    again = tiny(["LBBB", "AF"], seed=np.array(made.seeds[::-1]), sampling_rate=20)
    np.testing.assert_allclose(again.signals[::-1], made.signals, atol=1e-4)
    assert tiny.interpolate("AF", "LBBB", 2, seed=5, sampling_rate=20).seeds == [5, 5]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"seed": seed}, "whole number") for seed in (-1, 1.5, "1", True, 2**64, [None])),
        ({"seed": [1, 2]}, "a list of 2, but 1"),
        ({"seed": 0, "generator": seeded(0)}, "not both"),
    ],
)
def test_a_bad_seed_is_refused(tiny, options, cause):
    with pytest.raises(ValueError, match=cause):
        tiny("AF", **options)


def test_a_saved_folder_loads_in_silence_and_through_diffusers(bundled, tmp_path, capfd):
    bundled.save_pretrained(tmp_path / "model")
    capfd.readouterr()
    own = SEDiffPipeline.from_pretrained(tmp_path / "model")
    assert capfd.readouterr() == ("", "") and logging.is_progress_bar_enabled()
    generic = DiffusionPipeline.from_pretrained(tmp_path / "model")
    assert "Loading" in capfd.readouterr().err and type(generic) is SEDiffPipeline
    made, expected = (pipe("atrial fibrillation", seed=0, sampling_rate=100) for pipe in (generic, own))
    np.testing.assert_allclose(made.signals, expected.signals, atol=1e-3)
    assert made.model == expected.model == "model"


@pytest.mark.filterwarnings("ignore::sediff.PromptWarning")
def test_faithful_takes_a_cohort_as_it_is_stored(bundled, tmp_path):
    table = pd.DataFrame(
        {"prompt": ["atrial fibrillation", "Wenckebach block", "ventricular tachycardia"], "n": [6, 1, 1]}
    )
    generate_cohort(bundled, table, tmp_path / "out", sampling_rate=100)
    stored, listed = pd.read_parquet(tmp_path / "out" / "data"), pd.read_csv(tmp_path / "out" / "manifest.csv")
    with pytest.warns(UserWarning, match="does not know it: VT"):
        found = faithful(stored.signals, stored.labels)
        signals = torch.tensor(np.array([np.stack(leads) for leads in stored.signals]))
        assert (faithful(signals, listed.labels, 100) == found).all()
        assert faithful(signals[:6], [["VT", "CLBBB"]] * 6).sum() <= 2
    assert found[:6].sum() >= 4 and found[7]
    assert not faithful(signals[:6], [["WENCK", "CLBBB"]] * 5 + [[]]).any()
    with pytest.raises(ValueError, match=r"900 samples at 500 Hz. Pass their `sampling_rate`"):
        faithful(signals[:1, :, :900], [["AFIB"]])
    with pytest.raises(ValueError, match="no label 'fibrillation'"):
        faithful(signals[:1], [["fibrillation"]])


@pytest.mark.parametrize("change", ["version", "fitted"])
def test_stored_work_of_an_event_model_is_of_one_library(bundled, tiny, tmp_path, monkeypatch, change):
    table = pd.DataFrame({"prompt": ["sinus rhythm"]})

    def cache(pipe):
        return PipelineSource(pipe, tmp_path, "statements", 0, {}).cache

    before = [cache(bundled), cache(tiny)]
    for name, pipe in (("events", bundled), ("plain", tiny), ("events", bundled)):
        assert generate_cohort(pipe, table, tmp_path / name, sampling_rate=20)
    if change == "version":
        monkeypatch.setattr(sediff, "__version__", "99")
    else:
        for path in fitted.FOLDER.glob("*.npz"):
            (tmp_path / path.name).write_bytes(path.read_bytes() + b"\0" * (path.stem == "notches"))
        monkeypatch.setattr(fitted, "FOLDER", tmp_path)
    assert [cache(bundled) == before[0], cache(tiny) == before[1]] == [False, True]
    assert generate_cohort(tiny, table, tmp_path / "plain", sampling_rate=20)
    with pytest.raises(FileExistsError, match=r"another library \(sediff 0"):
        generate_cohort(bundled, table, tmp_path / "events", sampling_rate=20)


@pytest.mark.parametrize(
    ("environment", "gpus", "device"),
    [
        ({}, 4, "cuda:0"),
        ({"RANK": "6", "WORLD_SIZE": "8", "LOCAL_RANK": "2", "SLURM_LOCALID": "0"}, 4, "cuda:2"),
        ({"OMPI_COMM_WORLD_RANK": "7", "OMPI_COMM_WORLD_LOCAL_RANK": "3"}, 4, "cuda:3"),
        ({"MPI_LOCALRANKID": "1"}, 4, "cuda:1"),
        ({"SLURM_LOCALID": "3"}, 1, "cuda:0"),
    ],
)
def test_each_process_takes_a_gpu_of_its_own_machine(monkeypatch, environment, gpus, device):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert (own_device("cuda"), own_device("cuda:1")) == (device, "cuda:1")
