"""Copying a cohort without the ECGs that screening withholds."""

import csv
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from tqdm.auto import tqdm

from sediff.data.cohort_folder import MANIFEST, listed_records, read_listed
from sediff.evaluation.privacy.screening import FALSE_ALARMS, Screening, screen_each
from sediff.formats.parquet import copy_parquet_rows
from sediff.formats.read import split_row
from sediff.formats.tables import read_named_table, write_table

_NOTE = (
    "\nThis copy was screened against the generator's training records, and leaves out any ECG whose beat lay too "
    "near to one. That is no guarantee of privacy. The cohort's plan is left out too.\n"
)


def withheld_file(out: str | Path) -> Path:
    """Beside the folder, and not in it, since it names training records."""
    return (folder := Path(out).resolve()).with_name(f"{folder.name}-withheld.csv")


def screen_cohort(
    cohort: str | Path, train_data: str | Path, out: str | Path, *, false_alarms: float = FALSE_ALARMS
) -> Screening:
    """Copy a cohort to the new folder `out`, without the ECGs that `screen` withholds. The cohort is not changed.

    They are listed in `out`-withheld.csv, which is not for sharing. The result follows the cohort's manifest.
    """
    cohort, out, listing = Path(cohort).resolve(), Path(out).resolve(), withheld_file(out)
    paths = listed_records(cohort)[0]
    if out.is_relative_to(cohort):
        raise ValueError(f"{out} lies in the cohort. Choose a folder outside it.")
    if taken := [path for path in (out, listing) if path.exists()]:
        raise FileExistsError(f"{taken[0]} exists. Choose another folder.")
    table, columns = read_named_table(cohort / MANIFEST, {"path": ()}, ["path"])
    ecgs = ((path, *read_listed(cohort, path)) for path in tqdm(paths, "screening", unit="ECG", delay=2))
    found = screen_each(ecgs, train_data, false_alarms)
    kept = np.flatnonzero(found.kept).tolist()
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=f".{out.name}.") as aside:
        (copy := Path(aside) / "copy").mkdir()
        for index, path in zip(kept, _copy(cohort, [paths[index] for index in kept], copy), strict=True):
            table.rows[index][columns["path"]] = path
        # The cells are the manifest's own, escaped already. `write_table` would take a negative axis for a formula.
        with (copy / MANIFEST).open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([table.header, *(table.rows[index] for index in kept)])
        card = (cohort / "README.md").read_text("utf-8") if (cohort / "README.md").is_file() else ""
        (copy / "README.md").write_text(card + _NOTE, encoding="utf-8")
        withheld = ([paths[i], found.nearest[i], round(found.ratio[i], 3)] for i in np.flatnonzero(~found.kept))
        write_table(listing, ["path", "training_record", "distance_ratio"], withheld)
        copy.rename(out)
    return found


def _copy(cohort: Path, paths: Sequence[str], target: Path) -> list[str]:
    """Returns the path of each record in `target`, where a shard's rows have moved up."""
    shards: dict[Path, list[int]] = defaultdict(list)
    moved = []
    for name, row in map(split_row, paths):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        if row is None:
            for file in (cohort / name).parent.glob(f"{name.name}.*"):
                shutil.copyfile(file, (target / name).with_name(file.name))
            moved.append(name.as_posix())
        else:
            moved.append(f"{name.as_posix()}#{len(shards[name])}")
            shards[name].append(row)
    for name, rows in shards.items():
        copy_parquet_rows(cohort / name, rows, target / name)
    return moved
