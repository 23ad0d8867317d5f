"""Turning a corpus into a prepared dataset."""

import json
import os
import shutil
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import datasets
import numpy as np
from datasets.arrow_writer import ArrowWriter
from tqdm.auto import tqdm

from sediff.conditioning.experience import ExperienceIndex
from sediff.conditioning.index_file import DATASET_SUBFOLDER
from sediff.conditioning.mimic import find_table
from sediff.conditioning.reports import OfflineReportWriter, ReportWriter
from sediff.data.entries import Corpus, Entry
from sediff.data.experience import retrieve_cases
from sediff.data.layouts import read_corpus
from sediff.data.rows import row_of
from sediff.data.schema import FORMAT_VERSION, INFO_FILE, features, split_of_fold
from sediff.data.splits import assign_folds
from sediff.ecg.filters import resample
from sediff.ecg.raw import ECGFileWarning, MissingOptionError
from sediff.ecg.read import read_ecg
from sediff.ecg.record import DURATION_S
from sediff.ecg.standardize import could_be_millivolts

_MAX_GAP_S = 0.1
_CHUNK = 512
_Loaded = tuple[dict[str, Any] | None, list[str]]


def prepare(
    root: str | Path,
    out: str | Path,
    *,
    sampling_rate: int = 100,
    manifest: str | Path | None = None,
    mimic_iv: str | Path | None = None,
    health_records: str | Path | None = None,
    report_writer: ReportWriter | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    **read_options: Any,
) -> dict[str, Any]:
    """Recognise the corpus in `root`, write it to `out`, and return the summary saved there as sediff.json.

    Args:
        sampling_rate: Of the dataset, in Hz.
        manifest: The table that lists a user's own records, if it is not found by itself.
        mimic_iv: MIMIC-IV's folder, for the age, sex and health records of MIMIC-IV-ECG's patients.
        health_records: A table (patient, admission, view, code) for the `admission` column of a manifest.
        report_writer: Writes the experience reports; the offline one by default.
        workers: Processes that read the records; by default one for each core.
        overwrite: Replace a prepared dataset in `out`. No other folder is ever replaced.
        read_options: `source_rate`, `unit`, `leads` and `gain` of `read_ecg`.
    """
    out = Path(out)
    if out.exists() and (out.is_file() or any(out.iterdir())):
        if not (out / INFO_FILE).is_file() or Path(root).resolve().is_relative_to(out.resolve()):
            raise FileExistsError(f"{out} holds other files. Choose a new folder.")
        if not overwrite:
            raise FileExistsError(
                f"{out} holds a dataset. Choose a new folder, or pass overwrite=True (--overwrite)."
            )
    if sampling_rate < 50:
        raise ValueError(f"`sampling_rate` must be at least 50 Hz, not {sampling_rate}.")
    clinical = Path(mimic_iv) if mimic_iv else None
    corpus = read_corpus(Path(root), sampling_rate, Path(manifest) if manifest else None, clinical)
    index = ExperienceIndex.from_table(health_records) if health_records else None
    if clinical and find_table(clinical, "admissions"):
        index = ExperienceIndex.from_mimic(clinical)

    out.parent.mkdir(parents=True, exist_ok=True)
    # Built aside and then moved, so that a failure leaves nothing half written and harms no old dataset.
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".sediff-") as aside:
        built, arrow = Path(aside) / "dataset", Path(aside) / "rows.arrow"
        kept = _write_rows(corpus, arrow, sampling_rate, read_options, workers or os.cpu_count() or 1)
        dataset = datasets.Dataset.from_file(str(arrow))
        rows = dataset.select_columns(
            ["record", "patient", "labels", "age", "sex", "heart_rate", "fold"]
        ).to_list()
        for row, fold in zip(rows, assign_folds(rows), strict=True):
            row |= {"fold": fold, "split": split_of_fold(fold)}
        cases, index = retrieve_cases(rows, kept, index)
        for row, case, report in zip(
            rows, cases, (report_writer or OfflineReportWriter()).write_all(cases), strict=True
        ):
            row["report"] = report
            if case.findings and not report:
                corpus.notes.append((row["record"], "the report writer gave no usable report"))
        schema = features(sampling_rate)
        for column in ("fold", "split", "report"):
            dataset = dataset.remove_columns(column).add_column(
                column, [row[column] for row in rows], feature=schema[column]
            )
        dataset.select_columns(list(schema)).save_to_disk(str(built))
        del dataset
        index.save(built / DATASET_SUBFOLDER)
        summary = {
            "format_version": FORMAT_VERSION,
            "corpus": corpus.name,
            "sampling_rate": sampling_rate,
            "records": dict(Counter(row["split"] for row in rows)),
            "skipped": [{"record": record, "reason": reason} for record, reason in corpus.skipped],
            "notes": [{"record": record, "note": note} for record, note in corpus.notes],
        }
        (built / INFO_FILE).write_text(json.dumps(summary, indent=1), encoding="utf-8")
        if out.exists():
            shutil.move(out, Path(aside) / "replaced")
        built.rename(out)
    return summary


def _write_rows(
    corpus: Corpus, path: Path, sampling_rate: int, options: dict[str, Any], workers: int
) -> list[Entry]:
    """Write the readable records, and return their entries. The others go into `corpus.skipped`."""
    kept = []
    loaded = _map(partial(_load, sampling_rate=sampling_rate, options=options), corpus.entries, workers)
    with ArrowWriter(features=features(sampling_rate), path=str(path), writer_batch_size=256) as writer:
        for entry, (row, notes) in zip(tqdm(corpus.entries, desc="reading", unit="ECG"), loaded, strict=True):
            (corpus.skipped if row is None else corpus.notes).extend((entry.record, note) for note in notes)
            if row is not None:
                writer.write(row)
                kept.append(entry)
        if not kept:
            first = " ".join(f"{record}: {reason.rstrip('.')}." for record, reason in corpus.skipped[:3])
            raise ValueError(f"No record could be used. {first or 'None is listed.'}")
        writer.finalize()
    return kept


def _map(load: partial[_Loaded], entries: Sequence[Entry], workers: int) -> Iterator[_Loaded]:
    if workers == 1 or len(entries) <= _CHUNK:
        yield from map(load, entries)
        return
    with ProcessPoolExecutor(workers) as pool:
        # A chunk at a time, so that results do not pile up in memory ahead of the writer.
        for start in range(0, len(entries), _CHUNK):
            yield from pool.map(load, entries[start : start + _CHUNK], chunksize=16)


def _load(entry: Entry, sampling_rate: int, options: dict[str, Any]) -> _Loaded:
    """A row and what to note of it; or None and the reason."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ECGFileWarning)
            record = read_ecg(entry.path or "", **{**options, "gain": options.get("gain") or entry.gain})
    except MissingOptionError:
        raise
    except (OSError, ValueError) as error:
        return None, [str(error).removeprefix(f"Cannot read {entry.path}: ").rstrip(".")]
    notes = [
        str(w.message).removeprefix(f"{entry.path}: ").rstrip(".")
        for w in caught
        if w.category is ECGFileWarning
    ]
    rate, needed = record.sampling_rate, round(DURATION_S * record.sampling_rate)
    length = record.signals.shape[-1]
    if length < needed:
        return None, [f"it is {length / rate:g} s long, and {DURATION_S:g} s are needed"]
    if length > needed + 1:
        notes.append(f"it is longer than {DURATION_S:g} s, and only its start is kept")
    if rate < sampling_rate:
        notes.append(f"it is sampled at {rate:g} Hz, and resampling adds no bandwidth")
    signals = record.signals[:, :needed].copy()
    for lead in signals:
        if (missing := np.isnan(lead)).sum() > _MAX_GAP_S * rate:
            return None, [f"it misses more than {_MAX_GAP_S:g} s of a lead"]
        if missing.any():
            lead[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), lead[~missing])
    if not np.ptp(signals, axis=-1).any():
        return None, ["it is flat in every lead"]
    if not could_be_millivolts(signals):
        return None, ["its amplitudes cannot be mV; pass `unit` (--unit)"]
    signals, wanted = resample(signals, rate, sampling_rate), round(DURATION_S * sampling_rate)
    signals = np.pad(signals, ((0, 0), (0, max(0, wanted - signals.shape[-1]))), mode="edge")[:, :wanted]
    row = row_of(entry, signals, sampling_rate)
    if len(row["r_peaks"]) < 2:
        notes.append("no beats were found in it")
    return row, [note.replace("read as NaN", "which are interpolated") for note in notes]
