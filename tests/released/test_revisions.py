"""A seed and a revision name one ECG. fixtures/v1 was written by the release that v1 came with."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from calls import excerpts
from diffusers import DDIMScheduler
from makers import seeded

from sediff import SEDiffPipeline, generate_cohort, read_ecg
from sediff.cli.main import main
from sediff.pipelines.storage.identity import pipeline_digest

V1 = Path(__file__).parents[1] / "fixtures" / "v1"


@pytest.fixture(scope="module")
def v1():
    return SEDiffPipeline.from_pretrained("sediff-ptbxl", revision="v1")


def test_v1_gives_the_ecgs_that_it_did(v1):
    assert pipeline_digest(v1) == "7f2b1acfdc567e38"
    np.testing.assert_allclose(excerpts(v1), np.load(V1 / "excerpts.npy"), atol=1e-3)


def test_an_unknown_revision_is_an_error(capsys):
    with pytest.raises(ValueError, match=r"no revision 'v0'. Its revisions are: v1"):
        SEDiffPipeline.from_pretrained("sediff-ptbxl", revision="v0")
    assert main(["generate", "AF", "--revision", "v0"]) == 1
    assert "no revision 'v0'" in capsys.readouterr().err


def test_a_folder_has_no_revision(tiny, tmp_path):
    tiny.save_pretrained(tmp_path)
    with pytest.warns(UserWarning, match="has no revisions"):
        assert SEDiffPipeline.from_pretrained(tmp_path, revision="v1")("AF").revision is None


def test_saved_files_name_the_revision(v1, tmp_path):
    assert main(["generate", "AF", "--revision", "v1", "--seed", "5", "--out", str(tmp_path / "af.npz")]) == 0
    saved = read_ecg(tmp_path / "af.npz")
    assert {'model: "sediff-ptbxl"', 'revision: "v1"'} <= set(saved.comments)
    np.testing.assert_allclose(saved.signals, v1("AF", generator=seeded(5)).signals[0], atol=1e-5)


@pytest.mark.filterwarnings("ignore::sediff.PromptWarning", "ignore:This cohort was begun")
def test_an_unfinished_cohort_resumes_with_the_weights_that_it_began_with(tmp_path):
    out = Path(shutil.copytree(V1 / "cohort", tmp_path / "cohort"))
    begun = (out / "data" / "train-00001.parquet").read_bytes()
    command = ["generate", "--from", str(V1 / "cohort.csv"), "--out", str(out), "--sampling-rate", "50", "--seed", "3"]
    assert main(command) == 0
    rows = pd.read_parquet(out / "data")
    assert len(rows) == len(pd.read_csv(out / "manifest.csv")) == 258
    assert (out / "data" / "train-00001.parquet").read_bytes() == begun
    np.testing.assert_allclose(np.stack(rows.signals[7])[:, :100], np.load(V1 / "cohort-record-7.npy"), atol=1e-3)
    assert json.loads((out / "cohort.json").read_text())["revision"] == "v1"


@pytest.mark.parametrize("changes", [{}, {"timestep_spacing": "linspace"}])
def test_a_cohort_that_was_begun_with_a_swapped_scheduler_goes_on_with_its_revision(tmp_path, changes):
    def run(**revision):
        pipe = SEDiffPipeline.from_pretrained("sediff-ptbxl", **revision)
        pipe.scheduler = DDIMScheduler.from_config(pipe.scheduler.config, **changes)
        return generate_cohort(pipe, pd.DataFrame({"prompt": ["AF"]}), tmp_path, sampling_rate=50)

    run(revision="v1")
    with pytest.warns(UserWarning, match="begun with revision v1"):
        assert run()
