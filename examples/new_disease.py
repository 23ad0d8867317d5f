"""Does fine-tuning help to detect a disease that the model never saw? Cross-validated on Brugada-HUCA, by patient.

In each fold the generator and the detectors see only that fold's training patients. Run the same command again to
resume. docs/rare-disease.md has the method.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage
from sklearn.model_selection import StratifiedGroupKFold

from sediff.data.prepare import prepare
from sediff.data.schema import Records, load_prepared
from sediff.evaluation.classifier import Added, Recipe, train_classifier
from sediff.evaluation.gains import gain_cells
from sediff.evaluation.sets import RATE, SAMPLES, ECGSet
from sediff.evaluation.sources import PipelineSource
from sediff.formats.tables import read_named_table
from sediff.training import LoopSettings, Preset, train_sediff

# The model knows these findings, and learns to draw the cases and the controls under their names.
CASE, CONTROL, MARK = "sinus rhythm, ST elevation, incomplete RBBB", "sinus rhythm, normal ECG", "STE_"
COLUMNS = ("patient_id", "brugada")
COPIES = 8


def prepared(root: Path, out: Path) -> Any:
    if not (out / "data").exists():
        table, columns = read_named_table(root / "metadata.csv", dict.fromkeys(COLUMNS, ()), COLUMNS)
        numbers = pd.DataFrame(table.numbers([columns[name] for name in COLUMNS]), columns=COLUMNS)
        if numbers.isna().any(axis=None):
            raise ValueError(f"{table.where(numbers.isna().any(axis=1).argmax())} lacks a patient or a diagnosis.")
        patients = numbers.patient_id.astype(int)
        manifest = {
            "path": [f"files/{patient}/{patient}.hea" for patient in patients],
            "patient": patients,
            "text": np.where(numbers.brugada > 0, CASE, CONTROL),
        }
        out.mkdir(parents=True, exist_ok=True)
        pd.DataFrame(manifest).to_csv(out / "manifest.csv", index=False)
        for skipped in prepare(root, out / "data", manifest=out / "manifest.csv")["skipped"]:
            print("{record} is left out: {reason}".format(**skipped))
    return load_prepared(out / "data")


def with_ordinary_augmentation(records: ECGSet) -> ECGSet:
    """The records, and copies with other gains, a little faster or slower, and with noise."""
    rng, copies = np.random.default_rng(0), [records]
    for _ in range(COPIES):
        size = len(records)
        stretched = [ndimage.zoom(x, (1, rng.uniform(0.9, 1.1)), order=1) for x in records.signals]
        signals = np.array([np.pad(x, ((0, 0), (0, SAMPLES)), "wrap")[:, :SAMPLES] for x in stretched])
        signals *= rng.lognormal(0, 0.15, (size, 1, 1)) * rng.lognormal(0, 0.08, (size, 12, 1))
        signals += rng.uniform(0, 0.02, (size, 1, 1)) * rng.standard_normal(signals.shape)
        copies.append(ECGSet.of(signals, RATE, records.rows, filtered=True))
    return ECGSet.joined(copies)


def generated(dataset: Any, arguments: argparse.Namespace, folder: Path) -> ECGSet:
    """From a model fine-tuned on `dataset`: as many cases as controls, at the heart rates of its records."""
    splits = np.where(np.arange(len(dataset)) % 40 == 0, "validation", "train").tolist()
    dataset = dataset.remove_columns("split").add_column("split", splits)
    preset = Preset(prior=LoopSettings(arguments.tuning_steps, 64, 5e-4, warmup_steps=20))
    pipe = train_sediff(dataset, folder, init_from=arguments.model, stages=["prior"], preset=preset)
    rows, rng = Records.of(dataset).rows, np.random.default_rng(0)
    classes = [[row for row in rows if (MARK in row["labels"]) == case] for case in (True, False)]
    asked = [own[at] for own in classes for at in rng.integers(len(own), size=arguments.count // 2)]
    source = PipelineSource(pipe, folder / "generated", "statements", 0, {})
    return source.records_for([row | {"record": str(number)} for number, row in enumerate(asked)])


def run(arguments: argparse.Namespace) -> None:
    dataset = prepared(arguments.data, arguments.out)
    records = ECGSet.read(Records.of(dataset))
    truth, patients = records.targets([MARK]), [row["patient"] for row in records.rows]
    recipe = Recipe(steps=arguments.steps, bfloat16=arguments.bfloat16)
    arms = ("Real, with ordinary augmentation", "The same, and generated")
    scores = np.zeros((len(arms), len(arguments.seeds), *truth.shape))
    folds = StratifiedGroupKFold(arguments.folds, shuffle=True, random_state=0).split(truth, truth[:, 0], patients)
    for fold, (train, test) in enumerate(folds):
        folder = arguments.out / f"fold-{fold + 1}-of-{arguments.folds}"
        real = with_ordinary_augmentation(records.take(train))
        made = generated(dataset.select(train), arguments, folder / "generator")
        for arm, added in enumerate((None, Added(made))):
            for place, seed in enumerate(arguments.seeds):
                detector = train_classifier(real, [MARK], recipe, folder, seed, added)
                scores[arm, place, test] = detector.predict(records.signals[test]).probabilities
    print(f"{truth.sum()} cases among {len(truth)} records.\n| Trained on | AUROC |\n|---|---|")
    for name, cell in zip(arms, gain_cells(truth, list(map(list, scores))), strict=True):
        print(f"| {name} | {cell} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, required=True, metavar="DIR", help="Brugada-HUCA, as downloaded")
    add("--out", type=Path, default=Path("runs/new-disease"), metavar="DIR")
    add("--model", default="sediff-ptbxl")
    add("--folds", type=int, default=4)
    add("--tuning-steps", type=int, default=300, help="of the generator")
    add("--count", type=int, default=1024, help="generated ECGs in each fold")
    add("--steps", type=int, default=500, help="of each detector")
    add("--seeds", type=int, nargs="+", default=[0, 1])
    add("--bfloat16", action="store_true", help="twice as quick, where the processor has it")
    try:
        run(parser.parse_args())
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
