"""The filter that withholds ECGs too near to the training records."""

import csv

import numpy as np
import pytest
from makers import seeded
from reports import QUICK

from sediff import ECGRecord, read_ecg
from sediff.cli.main import main
from sediff.data.cohort_folder import CohortFolder
from sediff.data.schema import Records, load_prepared
from sediff.ecg.filters import resample
from sediff.evaluation import screen, screen_cohort


@pytest.fixture(scope="module")
def trained(data):
    return Records.of(load_prepared(data), "train").signals()


@pytest.fixture(scope="module")
def fresh(bundled):
    return bundled("normal ECG", num_ecgs_per_prompt=12, generator=seeded(5), sampling_rate=250, **QUICK)


def test_copies_are_withheld_and_new_patients_kept(data, trained, fresh):
    assert screen(fresh, data).kept.mean() > 0.7
    wandering = 0.7 * trained[4] + 0.5 * np.sin(np.arange(1000) / 60)
    new = resample(fresh.signals[0], 250, 100)
    long = np.stack([np.hstack([new, wandering]), np.hstack([trained[9], new]), np.zeros((12, 2000))])
    found = screen(long, data, sampling_rate=100)
    assert found.kept.tolist() == [False, False, True] and found.nearest == ["r4", "r9", ""]
    assert np.isnan(found.ratio[2])


def test_bad_input_names_its_cause(data, trained):
    for ecgs, options, cause in (
        (trained, {}, "sampling_rate"),
        (trained[0], {"sampling_rate": 100}, "records, 12, samples"),
        (trained, {"sampling_rate": 100, "false_alarms": 5}, "between 0 and 1"),
        (np.nan * trained[:1], {"sampling_rate": 100}, "ECG 0 has missing samples"),
    ):
        with pytest.raises(ValueError, match=cause):
            screen(ecgs, data, **options)


def listed(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("kind", ["parquet", "wfdb"])
def test_a_screened_cohort_holds_nothing_of_what_was_withheld(data, trained, fresh, tmp_path, capsys, kind):
    new = fresh.signals[np.argsort(screen(fresh, data).ratio)[-3:]]
    signals = [new[0], resample(trained[6], 100, 250), new[1], new[2]]
    folder = CohortFolder(cohort := tmp_path / "cohort", {"records": 4, "format": kind}, annotated=True)
    rows = [{"patient": f"synthetic-{index}", "text": "=AF, Ü", "qrs_axis": -45.0} for index in range(4)]
    folder.write(0, [ECGRecord(each, 250) for each in signals], rows)
    folder.finish()
    command = ["screen", str(cohort), "--train", str(data), "--out", str(out := tmp_path / "shared")]
    assert main(command) == 0
    assert "Kept 3 of 4" in capsys.readouterr().out

    before, after = listed(cohort / "manifest.csv"), listed(out / "manifest.csv")
    (withheld,) = listed(tmp_path / "shared-withheld.csv")
    assert (withheld["path"], withheld["training_record"]) == (before.pop(1)["path"], "r6")
    for old, kept in zip(before, after, strict=True):
        np.testing.assert_array_equal(
            read_ecg(cohort / old.pop("path")).signals, read_ecg(out / kept.pop("path")).signals
        )
    assert after == before
    stored = b"".join(path.name.encode() + path.read_bytes() for path in out.rglob("*") if path.is_file())
    assert b"synthetic-2" in stored and b"synthetic-1" not in stored and b"synthetic_1" not in stored

    assert main(command) == 1 and "exists" in capsys.readouterr().err
    with pytest.raises(FileNotFoundError, match="not a cohort"):
        screen_cohort(data, data, tmp_path / "other")
    (cohort / "manifest.csv").write_text("path,labels\n../shared/x,SR\n")
    with pytest.raises(ValueError, match=r"line 2.*not the path of a cohort's record"):
        screen_cohort(cohort, data, tmp_path / "other")
