"""Evaluation as a whole."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from makers import seeded
from reports import MARKUP, QUICK, Page

from sediff.cli.main import main
from sediff.conditioning.text.statements import names
from sediff.data.prepare import prepare
from sediff.data.schema import SPLITS, Records, load_prepared
from sediff.ecg.beats import Beats
from sediff.ecg.filters import resample
from sediff.ecg.leads import LEAD_NAMES
from sediff.ecg.templates import fit_templates, lay_down
from sediff.evaluation import Recipe, evaluate, faithful
from sediff.evaluation import experiments as experiments_module
from sediff.evaluation.corpora import Corpora
from sediff.evaluation.judges import load_judges, train_judges
from sediff.evaluation.measured import Measured
from sediff.evaluation.privacy.checks import PrivacyChecks
from sediff.evaluation.results import Results
from sediff.evaluation.scoring import score_sets
from sediff.evaluation.sets import ECGSet

FEW_STEPS = Recipe(epochs=0, min_steps=2, batch_size=8)


@pytest.fixture(scope="module")
def sets(data):
    every = Records.of(load_prepared(data))
    return every.split("train"), Measured.of(ECGSet.read(every.split("test")))


@pytest.fixture(scope="module")
def honest(bundled, sets):
    """New records for the test split's descriptions."""
    rows = sets[1].ecgs.rows
    metadata = [{name: row[name] for name in ("age", "sex", "heart_rate")} for row in rows]
    prompts = [", ".join(names(row["labels"])) for row in rows]
    return bundled(prompts, metadata, generator=seeded(1), sampling_rate=100, strict=False, **QUICK).signals


@pytest.fixture(scope="module")
def scored(data, sets):
    judges, (train, real), known = load_judges(), sets, Records.of(load_prepared(data))

    def figures_of(signals):
        results = Results({"text": "statements"})
        generated = Measured.of(ECGSet.of(np.asarray(signals, dtype=np.float32), 100, real.ecgs.rows, filtered=False))
        score_sets(results, generated, real, True, train, judges, PrivacyChecks(results, known))
        json.dumps(results.to_dict(), allow_nan=False)
        figures = {name: figure for section in results.figures.values() for name, figure in section.items()}
        return {name: figure.generated and figure.generated.value for name, figure in figures.items()}, results

    return figures_of


def test_an_honest_generator_sets_off_no_alarm(scored, honest):
    found, results = scored(honest)
    assert found["near_copies"] < 0.05 and found["membership_risk"] < 0.3 and found["nnaa"] > 0.35
    assert found["beat_copies"] < 0.1 and not results.verdict.leaks
    assert found["auroc"] > 0.9 and found["rclip"] > 0.9 > 0.7 > found["rclip_shuffled"]
    assert found["einthoven_uv"] < 0.01 and found["correlation_error_max"] < 0.3
    assert found["amplitude_ratio"] == pytest.approx(1, abs=0.15)
    assert found["recall"] > 0.6 and found["rfid"] < 2 and found["heart_rate_error_bpm"] < 2
    figures = [figure for section in results.figures.values() for figure in section.values()]
    assert all(each.low <= each.high and each.n > 0 for figure in figures for each in (figure.generated, figure.real))


def test_a_shifted_and_rescaled_copy_of_the_training_set_is_caught(scored, sets):
    found, results = scored(np.roll(0.6 * sets[0].signals(), 137, axis=-1))
    assert found["near_copies"] > 0.95
    assert results.near_copies["r85"] == "r5"
    assert found["membership_risk"] > 0.9 and found["nnaa"] < 0.35 and found["nnaa_loss"] > 0.15


def test_training_patients_beats_at_new_times_are_caught(scored, sets):
    rng, copies = np.random.default_rng(0), []
    for signals, beats in zip(ECGSet.read(sets[0]).signals, sets[0].beats(), strict=True):
        times = np.cumsum(60 / beats.heart_rate * rng.uniform(0.9, 1.3, 40))
        anew = Beats(times, np.zeros(40, dtype=bool)).window(0, 10)
        copies.append(lay_down([fit_templates(signals, 100, beats)], 100, [anew], 1000)[0])
    found, results = scored(copies)
    assert found["near_copies"] < 0.1 and found["beat_copies"] > 0.9 and found["membership_risk"] > 0.9
    assert results.beat_copies["r84"] == "r4"
    assert results.verdict.leaks and "copy a training record's beat" in results.verdict.text


def test_shuffled_labels_are_caught(scored, honest):
    found, _ = scored(honest[np.random.default_rng(0).permutation(len(honest))])
    assert found["auroc"] < 0.65 and found["rclip"] < 0.7 and found["faithfulness"] < 0.5


def test_swapped_leads_are_caught(scored, honest):
    found, _ = scored(honest[:, [0, 1, 2, 3, 5, 4, *range(6, 12)]])
    assert found["einthoven_uv"] > 10 and found["correlation_error_max"] > 0.4


def test_a_flat_line_is_caught_though_its_mae_is_good(scored, honest):
    found, results = scored(0 * honest)
    assert (found["amplitude_ratio"], found["without_beats"], found["heart_rate_error_bpm"]) == (0, 1, None)
    assert results.unmeasured["generated"]["qrs_ms"] == len(honest)
    assert found["mae_mv"] < results.figures["paired"]["mae_mv"].real.value


def test_one_repeated_record_is_caught(scored, honest):
    found, _ = scored(honest[[0] * len(honest)])
    assert found["recall"] == 0 and found["rfid"] > 3 and found["probe_auroc"] > 0.9


def test_faithfulness_filters_a_cohort(honest):
    fibrillation = resample(honest[1::4], 100, 500)
    assert faithful(fibrillation, [["AFIB"]] * 20).mean() > 0.8
    assert faithful(fibrillation, [["AFIB", "CLBBB"]] * 20).mean() < 0.2


def test_a_pipeline_is_told_only_text_and_metadata_and_work_is_reused(tiny, data, tmp_path, monkeypatch):
    calls, call, steps = [], type(tiny).__call__, []
    monkeypatch.setattr(type(tiny), "__call__", lambda *a, **k: calls.append((a[1:], k)) or call(*a, **k))
    forward = experiments_module.ECGClassifier.forward
    monkeypatch.setattr(experiments_module.ECGClassifier, "forward", lambda *a: steps.append(1) or forward(*a))
    options = {"text": "report", "max_records": 24, "classifier": FEW_STEPS, "overwrite": True}
    metrics = evaluate(tiny, data, tmp_path, experiments=experiments_module.EXPERIMENTS, **options)
    assert metrics == json.loads((tmp_path / "metrics.json").read_text())
    assert {key for (_, metadata), _ in calls for each in metadata for key in each} == {"age", "sex", "heart_rate"}
    assert {key for _, keywords in calls for key in keywords} == {"generator", "sampling_rate"}
    sizes = {
        name: len(metrics["figures"][name]) for name in ("utility", "augmentation", "substitution", "specificity")
    }
    assert sizes == {"utility": 3, "augmentation": 8, "substitution": 9, "specificity": 5}
    assert any("svt imbalance experiment needs more records" in note for note in metrics["notes"])

    page = Page(tmp_path / "report.html")
    assert page.text.index(metrics["verdict"]["text"]) < page.text.index("Signal") and "recall" in metrics["figures"]
    assert MARKUP in page.text and "script" not in page.tags
    assert len(page.sources) > 5 and all(source.startswith("data:image/png") for source in page.sources)

    calls.clear()
    steps.clear()
    again = evaluate(tiny, data, tmp_path, experiments=["utility"], **options)
    assert (calls, steps) == ([], [])
    assert again["figures"]["utility"] == metrics["figures"]["utility"]
    tiny.unet.conv_out.bias.data += 0.1
    evaluate(tiny, data, tmp_path, **options)
    assert calls


def test_another_generators_folder_at_another_rate(data, honest, tmp_path, capsys):
    command = ["evaluate", "--data", str(data), "--out", str(tmp_path / "out")]
    assert main([*command, "--write-prompts"]) == 0
    asked = [row for row in csv.DictReader((tmp_path / "out" / "prompts.csv").open()) if row["split"] == "test"]
    (folder := tmp_path / "theirs").mkdir()
    for index, (row, signals) in enumerate(zip(asked[:30], resample(honest, 100, 250), strict=False)):
        signals[6, 9] = np.nan if index == 3 else signals[6, 9]
        np.savez(folder / row["name"], signals=signals[::-1], fs=250, leads=LEAD_NAMES[::-1], unit="mV")
    assert main([*command, "--model", str(folder)]) == 0
    metrics = json.loads((tmp_path / "out" / "metrics.json").read_text())
    assert "NaN" in metrics["skipped"]["for_r83.npz"]
    assert metrics["figures"]["paired"]["mae_mv"]["generated"]["n"] == 29
    assert metrics["figures"]["meaning"]["auroc"]["generated"]["value"] > 0.9
    assert main([*command, "--model", str(folder)]) == 1
    assert "--overwrite" in capsys.readouterr().err

    for path in list(folder.iterdir()):
        path.rename(path.with_stem(path.stem.removeprefix("for_")))
    assert main([*command, "--model", str(folder), "--no-paired", "--overwrite"]) == 0
    unpaired = json.loads((tmp_path / "out" / "metrics.json").read_text())
    assert set(unpaired["figures"]) == {"signal", "intervals", "distribution", "privacy"}
    assert unpaired["verdict"]["leaks"] is None and "only in part" in unpaired["verdict"]["text"]
    for path in list(folder.iterdir())[10:]:
        path.unlink()
    with pytest.raises(ValueError, match="20 are needed"):
        evaluate(folder, data, tmp_path / "few")


def test_a_whole_outside_corpus(tiny, data, sets, tmp_path, monkeypatch):
    monkeypatch.setattr("sediff.evaluation.report._pictures", lambda *_: [])
    lines = ["path,text,split"]
    for index, signals in enumerate(sets[1].ecgs.signals[:24]):
        np.save(tmp_path / f"o{index}.npy", signals)
        lines.append(f"o{index},{('atrial fibrillation', 'sinus rhythm')[index % 4 != 1]},{SPLITS[index % 3]}")
    (tmp_path / "manifest.csv").write_text("\n".join(lines))
    prepare(tmp_path, outside := tmp_path / "outside", source_rate=100, unit="mV", leads="standard", workers=1)
    with pytest.raises(ValueError, match=r"8 test records, and evaluation needs 20\. It has 24 in all.*--split all"):
        evaluate(tiny, outside, tmp_path / "out")
    with pytest.raises(ValueError, match="--train-data"):
        evaluate(tiny, outside, tmp_path / "out", split="all", experiments=["utility"])
    with pytest.raises(ValueError, match="never saw"):
        evaluate(tiny, outside, tmp_path / "out", split="all", train_data=outside)

    alone = evaluate(tiny, outside, tmp_path / "out", split="all")
    assert alone["settings"]["real"] == 24 and "privacy" not in alone["figures"]
    assert alone["verdict"]["text"].startswith("Privacy was not checked")
    assert alone["figures"]["paired"]["mae_mv"]["real"]["low"] > 0.01, "a record stood in for itself"
    assert any("such records to know it to ±0.01" in note for note in alone["notes"])

    both = Corpora.open(outside, "all", data)
    assert [len(part) for part in (both.tested, both.train, both.other_held_out)] == [24, 80, 40]
    with pytest.raises(ValueError, match="Both datasets have a record"):
        replace(both, known=both.tested).rows()

    command = ["evaluate", "--data", str(outside), "--out", str(tmp_path / "out"), "--split", "all", "--write-prompts"]
    assert main(command) == 0
    assert len((tmp_path / "out" / "prompts.csv").read_text().splitlines()) == 1 + 24


def test_judges_train_on_a_users_dataset(data, sets, tmp_path):
    train_judges(data, tmp_path, recipe=replace(FEW_STEPS, min_steps=60, batch_size=16), ecg_text_steps=2)
    classifier, _ = load_judges(tmp_path)
    real = sets[1].ecgs
    assert classifier.config.labels == ["AFIB", "CLBBB", "CRBBB", "NORM", "SR"]
    assert experiments_module.score(classifier, real)[1]["CLBBB"].value > 0.9
