"""A signal as a table with one column to a lead."""

import re
from pathlib import Path

import numpy as np

from sediff.ecg.record import ECGRecord
from sediff.formats.raw import RawRecord, parse_lead, parse_unit, split_unit
from sediff.formats.tables import Table, column_key, plain, read_table, read_text
from sediff.formats.watch import read_column
from sediff.formats.workbooks import is_workbook

_TIME_COLUMN = re.compile(
    r"(t|time|zeit|elapsedtime|timestamp)?(in)?(?P<unit>ms|msec|milliseconds?|s|secs?|seconds?)?"
)
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d[.,]?([eE][-+]?\d+)?|nan|NaN")
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)")


def _unquoted(cell: str) -> str:
    """WFDB's rdsamp and MATLAB put apostrophes around text."""
    return plain(cell).strip("'")


def _count_of_leads(cells: list[str]) -> int:
    count = sum(parse_lead(_unquoted(cell)) is not None for cell in cells)
    return count if count > 1 else 0


def _is_timed_lead(cells: list[str]) -> int:
    """A header of one lead is told from a line about that lead by its column of times."""
    timed = any((key := column_key(cell)) and _TIME_COLUMN.fullmatch(key) for cell in cells)
    return int(timed and any(parse_lead(_unquoted(cell)) for cell in cells))


def read(path: Path) -> RawRecord:
    table = read_table(path, lambda cells: _count_of_leads(cells) or _is_timed_lead(cells))
    if table is None:
        return _read_unnamed(path)
    table.header[:] = map(_unquoted, table.header)
    units = [split_unit(cell)[1] for cell in table.header]
    first = table.rows[0] if table.rows else []
    leads = [position for position, cell in enumerate(table.header) if parse_lead(cell)]
    if first and all(parse_unit(first[position].strip("'()[]")) for position in leads):
        units = [cell.strip("'()[]") for cell in first]
        del table.rows[0], table.lines[0]
    if not table.rows:
        raise ValueError("it has a header and no samples")
    stated = re.findall(r"(?i)(\d+(?:\.\d+)?)\s*(?:Hz|hertz)", " ".join(_about_sampling(table.preamble)))
    rate = _rate_of_interval(table, units) or _rate_of_time_column(table, units)
    rate = rate or (float(stated[0]) if len(stated) == 1 else None)
    signals = np.array(table.numbers(leads)).T
    return RawRecord(signals, rate, [table.header[i] for i in leads], [units[i] for i in leads], table.preamble)


def _about_sampling(lines: list[str]) -> list[str]:
    return [line for line in lines if re.match(r"\W*(sampl\w+[ _](rate|frequency)|fs)\b", line, re.IGNORECASE)]


def _read_unnamed(path: Path) -> RawRecord:
    def numeric(cells: list[str]) -> int:
        filled = [cell for cell in cells if cell]
        return len(filled) if len(filled) > 1 and all(map(_NUMBER.fullmatch, filled)) else 0

    if not is_workbook(path) and (column := read_column(read_text(path))):
        return column
    table = read_table(path, numeric, headerless=True)
    if table is None:
        raise ValueError("it has neither a header of lead names nor rows of numbers")
    signals = np.array(table.numbers([i for i, cell in enumerate(table.header) if cell]))
    # pandas numbers the columns of a table that has no names.
    if np.array_equal(signals[0], np.arange(signals.shape[1])):
        signals = signals[1:]
    return RawRecord(signals if signals.shape[0] < signals.shape[1] else signals.T, comments=table.preamble)


def _rate_of_interval(table: Table, units: list[str | None]) -> float | None:
    """rdsamp numbers the samples under "sample interval", and gives that as their unit: "0.002 sec"."""
    found = re.fullmatch(r"(\d*\.\d*[1-9]\d*) sec", units[0] or "")
    return _rounded(1 / float(found[1])) if found and column_key(table.header[0]) == "sampleinterval" else None


def _rate_of_clock(cells: list[str]) -> float | None:
    """None unless the times rise evenly: a clock may be coarser than the samples."""
    found = [match for cell in cells if (match := _CLOCK.search(cell))]
    times = np.array([3600 * int(m[1] or 0) + 60 * int(m[2]) + float(m[3].replace(",", ".")) for m in found])
    if len(times) < len(cells) or (step := (times[-1] - times[0]) / (len(times) - 1)) <= 0:
        return None
    return _rounded(1 / step) if (np.abs(np.diff(times) - step) < 0.6 * step).all() else None


def _rounded(rate: float) -> float:
    return float(round(rate) if abs(rate - round(rate)) < 1e-3 * rate else rate)


def _rate_of_time_column(table: Table, units: list[str | None]) -> float | None:
    matches = [(i, _TIME_COLUMN.fullmatch(key)) for i, cell in enumerate(table.header) if (key := column_key(cell))]
    position, named = next(((i, match) for i, match in matches if match), (0, None))
    if named is None or len(table.rows) < 2:
        return None
    if ":" in table.rows[0][position]:
        return _rate_of_clock([row[position] for row in table.rows])
    times = np.array(table.numbers([position]))[:, 0]
    step = (times[-1] - times[0]) / (len(times) - 1)
    uneven = ~(np.abs(np.diff(times) - step) < 0.6 * step)
    if uneven.any():
        raise ValueError(f"its times do not rise evenly at line {table.lines[int(uneven.argmax()) + 1]}")
    unit = (units[position] or named["unit"] or "").lower()
    if not unit and step == 1:
        return None  # Milliseconds at 1 kHz, or sample numbers.
    if unit and not re.fullmatch(r"ms|msec|milliseconds?|s|secs?|seconds?", unit):
        return None
    return _rounded((1000 if unit.startswith("m") or (not unit and step > 0.1) else 1) / step)


def write(record: ECGRecord, path: Path) -> None:
    seconds = np.arange(record.signals.shape[-1]) / record.sampling_rate
    columns = ",".join(["time (s)", *(f"{lead} (mV)" for lead in record.lead_names)])
    header = "\n".join([*(f"# {comment}" for comment in record.comments), columns])
    table = np.column_stack([seconds, record.signals.T])
    formats = ["%.6f"] + ["%.4f"] * len(record.lead_names)
    np.savetxt(path, table, fmt=formats, delimiter=",", header=header, comments="", encoding="utf-8")
