"""The Arrow files of a dataset being prepared. Each is written whole or not at all, so a rerun resumes."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import datasets
import numpy as np
import pyarrow as pa
from datasets.arrow_writer import ArrowWriter

import sediff
from sediff.data.entries import Entry
from sediff.data.loading import Loaded, load_windows
from sediff.data.rows import row_of
from sediff.data.schema import features
from sediff.ecg.beats import Beats, detect_in_each

# What the rest of preparing needs to know of each row.
_FACTS = ("record", "patient", "labels", "age", "sex", "heart_rate", "fold")
_WINDOWS_AT_ONCE = 16


def _stamp(entry: Entry) -> list[Any]:
    """Changes when the entry or its files do."""
    files = [entry.path, *(entry.path.with_suffix(s) for s in (".dat", ".mat"))] if entry.path else []
    return [repr(entry), *((stat.st_size, stat.st_mtime_ns) for stat in (f.stat() for f in files if f.exists()))]


def _with_beats(
    entries: Sequence[Entry], sampling_rate: int, options: Mapping[str, Any]
) -> Iterator[tuple[Entry, Loaded, list[Beats]]]:
    """Each entry with its windows, and the beats of each. They are found in several windows at once."""
    waiting: list[tuple[Entry, Loaded]] = []
    for place, entry in enumerate(entries, start=1):
        waiting.append((entry, load_windows(entry, sampling_rate, options)))
        windows = [signals for _, loaded in waiting for _, signals in loaded.windows]
        if len(windows) >= _WINDOWS_AT_ONCE or place == len(entries):
            groups = (windows[at : at + _WINDOWS_AT_ONCE] for at in range(0, len(windows), _WINDOWS_AT_ONCE))
            beats = (found for group in groups for found in detect_in_each(np.stack(group), sampling_rate))
            yield from ((own, loaded, [next(beats) for _ in loaded.windows]) for own, loaded in waiting)
            waiting = []


def write_shard(
    entries: Sequence[Entry], folder: Path, sampling_rate: int, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Read these records into one file, unless that is done. Returns its `file`, `rows`, `skipped` and `notes`."""
    asked = [sediff.__version__, sampling_rate, options, list(map(_stamp, entries))]
    name = "data-" + hashlib.sha256(json.dumps(asked, sort_keys=True).encode()).hexdigest()[:16]
    receipt = folder / f"{name}.json"
    if receipt.exists() and (folder / f"{name}.arrow").exists():
        return json.loads(receipt.read_text("utf-8"))
    shard: dict[str, Any] = {"file": f"{name}.arrow", "rows": [], "skipped": [], "notes": []}
    with ArrowWriter(
        features=features(sampling_rate), path=str(folder / shard["file"]), writer_batch_size=128
    ) as writer:
        for entry, loaded, beats in _with_beats(entries, sampling_rate, options):
            shard["skipped"] += loaded.skipped
            shard["notes"] += [(entry.record, note) for note in loaded.notes if loaded.windows]
            for (window, signals), found in zip(loaded.windows, beats, strict=True):
                # A rate stated for a longer record need not be that of each window.
                own = entry if window == entry.record else replace(entry, record=window, heart_rate=None)
                writer.write(row := row_of(own, signals, sampling_rate, found))
                shard["rows"].append(
                    {key: row[key] for key in _FACTS} | {"time": own.time, "admission": own.admission}
                )
                if len(row["r_peaks"]) < 2:
                    shard["notes"].append((window, "fewer than two beats were found in it"))
        writer.finalize()
    partial = receipt.with_suffix(".partial")
    partial.write_text(json.dumps(shard), encoding="utf-8")
    partial.replace(receipt)
    return shard


def set_columns(path: Path, columns: Mapping[str, Sequence[Any]]) -> None:
    with pa.OSFile(str(path)) as source:
        table = pa.ipc.open_stream(source).read_all()
    for name, values in columns.items():
        place = table.schema.get_field_index(name)
        table = table.set_column(place, table.field(place), pa.array(values, table.field(place).type))
    partial = path.with_suffix(".partial")
    with pa.OSFile(str(partial), "wb") as sink, pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    partial.replace(path)


def declare_dataset(folder: Path, files: Sequence[str], sampling_rate: int) -> None:
    """Make `folder` what `datasets.load_from_disk` opens. `save_to_disk` would copy every signal again."""
    datasets.DatasetInfo(features=features(sampling_rate)).write_to_directory(str(folder))
    # The fingerprint keys the caches of `map`, so it must change with any of the contents.
    stamps = [(name, (folder / name).stat().st_mtime_ns) for name in files]
    state: dict[str, Any] = {
        "_data_files": [{"filename": name} for name in files],
        "_fingerprint": hashlib.sha256(json.dumps(stamps).encode()).hexdigest()[:16],
        "_format_columns": None,
        "_format_kwargs": {},
        "_format_type": None,
        "_output_all_columns": False,
        "_split": None,
    }
    (folder / "state.json").write_text(json.dumps(state, indent=1), encoding="utf-8")
