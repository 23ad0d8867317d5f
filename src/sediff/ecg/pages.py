"""A long record on paper: pages of strips of 10 s, one below the other."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sediff.ecg.plot import MM_PER_S, PULSE_MM, Sheet
from sediff.ecg.plot_marks import Panel, draw_marks
from sediff.ecg.record import DURATION_S, ECGRecord

STRIPS_PER_PAGE = 6

_ROW_MM = 30


def count_pages(record: ECGRecord) -> int:
    return math.ceil(record.signals.shape[-1] / record.sampling_rate / (STRIPS_PER_PAGE * DURATION_S))


def draw_page(record: ECGRecord, page: Any = 1, figure: Figure | None = None, annotate: bool = False) -> Figure:
    """A minute of lead II, or of the first lead of a record without it. Pages are counted from 1."""
    pages, rate, samples = count_pages(record), record.sampling_rate, record.signals.shape[-1]
    if isinstance(page, bool) or not isinstance(page, int | np.integer) or not 1 <= page <= pages:
        raise ValueError(f"`page` must be 1 to {pages} for this record, not {page!r}.")
    lead = record.lead_names.index("II") if "II" in record.lead_names else 0
    starts_s = ((page - 1) * STRIPS_PER_PAGE + np.arange(STRIPS_PER_PAGE)) * DURATION_S
    starts_s = starts_s[starts_s * rate < samples]
    sheet = Sheet(figure, _ROW_MM, len(starts_s))
    for row, start_s in enumerate(starts_s.astype(int).tolist()):
        strip = record.excerpt(round(start_s * rate), min(samples, round((start_s + DURATION_S) * rate)))
        baseline, x = sheet.row(row), PULSE_MM + MM_PER_S * np.arange(strip.signals.shape[-1]) / rate
        sheet.trace(record, lead, x, round(start_s * rate) + np.arange(len(x)), baseline)
        clock = f"{start_s // 3600}:{start_s // 60 % 60:02}:{start_s % 60:02}"
        sheet.axes.text(0.5, baseline - 5, f"{record.lead_names[lead]}\n{clock}", size=7, weight="bold", va="top")
        for sample, note in strip.rhythms:
            sheet.axes.text(
                x[sample],
                baseline + 0.42 * _ROW_MM,
                note.lstrip("("),
                size=8,
                color="#0072b2",
                weight="bold",
                va="bottom",
            )
        if annotate:
            draw_marks(sheet.axes, strip, [Panel(x, np.ones(len(x), bool), baseline, _ROW_MM, is_strip=True)])
    return sheet.captioned(record, f"page {page} of {pages}   ")
