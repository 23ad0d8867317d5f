"""Many records in one Parquet file, a row to each."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sediff.ecg.leads import LEAD_NAMES
from sediff.ecg.record import WAVE_COLUMNS, ECGRecord
from sediff.formats.raw import RawRecord

_GROUP_ROWS = 16
_TYPES = {str: pa.string(), int: pa.int32(), bool: pa.bool_()}
_WAVES = pa.list_(pa.struct({name: _TYPES[kind] for name, kind in WAVE_COLUMNS.items()}))
_RHYTHMS = pa.list_(pa.struct({"sample": pa.int32(), "note": pa.string()}))


def write_parquet(records: Sequence[ECGRecord], columns: Mapping[str, Any], path: Path) -> None:
    """`columns` describe the records, and stand beside their signals, R peaks, comments and any waves."""
    signals = np.stack([record.signals for record in records])
    leads = pa.FixedSizeListArray.from_arrays(signals.ravel(), signals.shape[2])
    own = {
        "signals": pa.FixedSizeListArray.from_arrays(leads, signals.shape[1]),
        "sampling_rate": [record.sampling_rate for record in records],
        "r_peaks": pa.array([record.r_peaks for record in records], pa.list_(pa.int32())),
        "ectopic": pa.array([record.ectopic for record in records], pa.list_(pa.bool_())),
        "comments": [list(record.comments) for record in records],
    }
    # Only where they are known, so that all shards of a cohort without them have one schema.
    if any(record.waves is not None for record in records):
        tables = [None if r.waves is None else r.waves.astype(WAVE_COLUMNS).to_dict("records") for r in records]
        own["waves"] = pa.array(tables, _WAVES)
    if any(record.waves is not None or record.rhythms for record in records):
        own["rhythms"] = pa.array([list(map(tuple, record.rhythms)) for record in records], _RHYTHMS)
    _write(pa.table({**columns, **own}), path)


def copy_parquet_rows(source: Path, rows: Sequence[int], target: Path) -> None:
    _write(pq.read_table(source).take(list(rows)), target)


def _write(table: pa.Table, path: Path) -> None:
    # Floats neither repeat nor compress, and trying would be most of the work.
    options = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    pq.write_table(table, path, row_group_size=_GROUP_ROWS, **options)


@lru_cache(maxsize=1)
def _group(path: Path, modified_ns: int, index: int) -> Any:
    with pq.ParquetFile(path) as file:
        return file.read_row_group(index, columns=["signals", "sampling_rate", "comments"], use_threads=False)


def read_parquet_row(path: Path, row: int) -> ECGRecord:
    """One record of a file from `write_parquet`. Reading them in order is fast."""
    try:
        found = _group(path, path.stat().st_mtime_ns, row // _GROUP_ROWS).slice(row % _GROUP_ROWS, 1)
        signals = found["signals"].combine_chunks().flatten().flatten().to_numpy().reshape(len(LEAD_NAMES), -1)
        return ECGRecord(signals, found["sampling_rate"][0].as_py(), comments=tuple(found["comments"][0].as_py()))
    except (pa.ArrowException, LookupError, ValueError) as error:
        raise ValueError(f"Cannot read {path}: it has no ECG in row {row} ({error}).") from None


def read(path: Path, row: int | None = None) -> RawRecord:
    if row is None:
        raise ValueError("it is a table of records. Add #0 to its name for the first")
    record = read_parquet_row(path, row)
    units: list[str | None] = ["mV"] * len(LEAD_NAMES)
    return RawRecord(record.signals, record.sampling_rate, list(LEAD_NAMES), units, list(record.comments))
