"""Samples of the bundled model play the real records, so that no real one is needed."""

import csv

import numpy as np
import pytest
from makers import seeded
from reports import MARKUP, QUICK

from sediff.conditioning.text.statements import names
from sediff.data.prepare import prepare

CLASSES = (["NORM", "SR"], ["AFIB"], ["CLBBB", "SR"], ["CRBBB", "SR"])


@pytest.fixture(scope="session")
def data(bundled, tmp_path_factory):
    root = tmp_path_factory.mktemp("corpus")
    splits = ["train"] * 80 + ["test"] * 80 + ["validation"] * 40
    labels = [CLASSES[index % 4] for index in range(len(splits))]
    out = bundled(
        [", ".join(names(own)) for own in labels], generator=seeded(0), sampling_rate=100, strict=False, **QUICK
    )
    with (root / "manifest.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["path", "text", "labels", "split", "age", "sex"])
        for index, (own, split, patient) in enumerate(zip(labels, splits, out.metadata, strict=True)):
            np.save(root / f"r{index}.npy", out.signals[index])
            table.writerow(
                [f"r{index}", f"{out.prompts[index]} {MARKUP}", ";".join(own), split, patient["age"], patient["sex"]]
            )
    prepare(root, root / "data", source_rate=100, unit="mV", leads="standard")
    return root / "data"
