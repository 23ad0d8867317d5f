"""From a record's file to its usable 10 s windows."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sediff.data.entries import Entry
from sediff.ecg.filters import resample
from sediff.ecg.leads import LEAD_NAMES
from sediff.ecg.provenance import NOTICE
from sediff.ecg.record import DURATION_S, ECGRecord
from sediff.formats.parquet import read_parquet_row
from sediff.formats.raw import ECGFileWarning
from sediff.formats.read import read_ecg
from sediff.formats.standardize import could_be_millivolts

# What `read_ecg` warns of, and a window is skipped for.
_SKIPPED_FOR = ("it has flat leads", "missing samples, read as NaN", "which no ECG does")
# Carts and filters leave a few equal samples at the ends. More than the first are padding, which is cut off where
# enough remains; a window may keep up to the second, and stand still in its middle for less than the third.
_PADDING_S, _KEPT_PADDING_S, _STANDSTILL_S = 0.05, 0.25, 1.0


@dataclass
class Loaded:
    """`windows` and `skipped` hold a name with a signal (12, samples), or with the reason for having none.

    The windows of a longer record are named by their start, as "name@20s".
    """

    windows: list[tuple[str, np.ndarray]] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    synthetic: bool = False


def load_windows(entry: Entry, sampling_rate: int, options: Mapping[str, Any], strict: bool = True) -> Loaded:
    """Never raises for a bad file. Unless `strict`, padding, flat leads and odd amplitudes are let through."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ECGFileWarning)
            record = _read(entry, options)
    except (OSError, ValueError) as error:
        return Loaded(skipped=[(entry.record, clause(error, entry.path, entry.private))])
    notes = [clause(w.message, entry.path, entry.private) for w in caught if w.category is ECGFileWarning]
    loaded = Loaded(synthetic=NOTICE in record.comments)
    loaded.notes = [note for note in notes if not any(part in note for part in _SKIPPED_FOR)]
    rate, length = record.sampling_rate, record.signals.shape[-1]
    needed, wanted = round(DURATION_S * rate), round(DURATION_S * sampling_rate)
    if length < needed:
        return Loaded(skipped=[(entry.record, f"it is {length / rate:g} s long, and {DURATION_S:g} s are needed")])
    # A generated pause may be perfectly still.
    recorded = strict and not loaded.synthetic
    first, end = _unpadded(record) if recorded else (0, length)
    count = min(length, end - first + round(_KEPT_PADDING_S * rate)) // needed
    if not count:
        cause = f"it has {(end - first) / rate:.3g} s of signal, and the rest is padding; {DURATION_S:g} s are needed"
        return Loaded(skipped=[(entry.record, cause)])
    first = max(0, min(first, end - count * needed))
    if length - (kept := max(end - first, count * needed)) > 1:
        loaded.notes.append(f"{(length - kept) / rate:.2g} s of padding are cut off")
    if count > 1:
        loaded.notes.append(f"it is cut into {count} windows of {DURATION_S:g} s, which all get its text")
    elif kept > needed + 1:
        loaded.notes.append(f"it is {kept / rate:g} s long, and its first {DURATION_S:g} s are kept")
    if rate < sampling_rate:
        loaded.notes.append(f"it is sampled at {rate:g} Hz, and resampling adds no bandwidth")
    for index in range(count):
        name = f"{entry.record}@{index * DURATION_S:g}s" if count > 1 else entry.record
        signals = record.signals[:, first + index * needed :][:, :needed]
        if fault := _fault(signals, strict) or (recorded and _standstill(signals, rate)):
            loaded.skipped.append((name, fault))
        else:
            signals = resample(signals, rate, sampling_rate)[:, :wanted]
            short = wanted - signals.shape[-1]
            loaded.windows.append((name, np.pad(signals, ((0, 0), (0, short)), "edge") if short else signals))
    return loaded


def _read(entry: Entry, options: Mapping[str, Any]) -> ECGRecord:
    if entry.path and entry.path.suffix == ".parquet" and entry.shard_row is not None:
        # The options are for the other files of a manifest: a cohort's shard is known to be right.
        return read_parquet_row(entry.path, entry.shard_row)
    known: dict[str, Any] = {"gain": entry.gain}
    if entry.bare:
        known |= {"source_rate": entry.bare[0], "unit": entry.bare[1], "leads": "standard"}
    given = {name: value for name, value in options.items() if value is not None}
    return read_ecg(f"{entry.path}" + ("" if entry.shard_row is None else f"#{entry.shard_row}"), **known | given)


def clause(message: object, path: Path | None, private: bool = False) -> str:
    """A message about a file, without the path that it starts with; if `private`, nor its name or quotes from it."""
    text = str(message).removeprefix("Cannot read ").removeprefix(f"{path}: ").rstrip(".")
    if not (private and path):
        return text
    return re.sub(r"(?<!\w)'[^']*'(?!\w)", "'...'", text.replace(str(path), "the file").replace(path.name, "the file"))


def _changes(signals: np.ndarray) -> np.ndarray:
    """The samples after which any lead moves."""
    return np.flatnonzero((np.abs(signals[:, 1:] - signals[:, :-1]) > 0).any(axis=0))


def _unpadded(record: ECGRecord) -> tuple[int, int]:
    """The first sample and the end of the signal, between runs of zeros, of a held value or of NaN."""
    changes, length = _changes(record.signals), record.signals.shape[-1]
    if not len(changes):
        return 0, length
    # The step from the padding is a change too.
    first, end, least = int(changes[0]) + 1, int(changes[-1]) + 1, _PADDING_S * record.sampling_rate
    return (first if first > least else 0), (end if length - end > least else length)


def _standstill(signals: np.ndarray, rate: float) -> str | None:
    longest_s = np.diff(np.concatenate([[0], _changes(signals), signals.shape[-1:]])).max() / rate
    return f"all its leads stand still for {longest_s:.2g} s" if longest_s >= _STANDSTILL_S else None


def _fault(signals: np.ndarray, strict: bool) -> str | None:
    if gaps := int(np.isnan(signals).any(axis=0).sum()):
        return f"it has {gaps} missing samples (NaN)"
    if not strict:
        return None
    if flat := [name for name, span in zip(LEAD_NAMES, np.ptp(signals, axis=-1), strict=True) if span == 0]:
        return f"it has flat leads: {', '.join(flat)}"
    return None if could_be_millivolts(signals) else "its amplitudes cannot be mV; pass `unit` (--unit)"
