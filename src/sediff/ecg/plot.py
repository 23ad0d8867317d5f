"""An ECG on standard paper: 25 mm/s and 10 mm/mV, true to scale when printed at 100%."""

import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sediff.ecg.leads import LEAD_NAMES
from sediff.ecg.plot_marks import Panel, draw_marks
from sediff.ecg.provenance import DERIVED_NOTICE, NOTICE, facts_of, generated_at
from sediff.ecg.record import DURATION_S, ECGRecord

MM_PER_S = 25
MM_PER_MV = 10
PULSE_MM = 10
BEFORE_AFTER = "before-after"

_MM_PER_INCH = 25.4
_GENERATED = "#0057d9"
_MARGIN_MM, _HEADER_MM = 6, 20
# For each layout: the height of a row in mm, and the leads along each row.
_LAYOUTS = {
    "3x4": (35, [[0, 3, 6, 9], [1, 4, 7, 10], [2, 5, 8, 11], [1]]),
    "12x1": (20, [[lead] for lead in range(12)]),
}


def check_layout(layout: str) -> None:
    if layout not in _LAYOUTS:
        raise ValueError(f'`layout` must be "3x4" or "12x1", or "strips" for pages of one lead, not {layout!r}.')


class Sheet:
    """Paper for this many `rows` of 10 s. Positions on its `axes` are in mm."""

    def __init__(self, figure: Figure | None, row_mm: float, rows: int) -> None:
        width, height = PULSE_MM + round(DURATION_S * MM_PER_S), row_mm * rows + 10
        page = np.array([width + 2 * _MARGIN_MM, height + _HEADER_MM + 2 * _MARGIN_MM])
        self.figure, self.row_mm, self.width, self.height = figure or Figure(), row_mm, width, height
        self.figure.set_size_inches(*(page / _MM_PER_INCH))
        left, bottom = _MARGIN_MM / page
        self.axes = axes = self.figure.add_axes((left, bottom, width / page[0], height / page[1]))
        axes.set(xlim=(0, width), ylim=(0, height))
        axes.set_axis_off()
        for step, colour, weight in ((1, "#f9dcdc", 0.3), (5, "#eda3a3", 0.55)):
            axes.vlines(np.arange(0, width + 1, step), 0, height, colour, linewidth=weight, clip_on=False)
            axes.hlines(np.arange(0, height + 1, step), 0, width, colour, linewidth=weight, clip_on=False)
        self.ink: dict[str, Any] = {"color": "#111111", "linewidth": 0.75, "clip_on": False}

    def row(self, index: int) -> float:
        """Starts a row with the calibration pulse, 1 mV for 0.2 s, and gives its baseline."""
        baseline = self.height - 5 * round((5 + (index + 0.5) * self.row_mm) / 5)
        self.axes.plot([1, 2.5, 2.5, 7.5, 7.5, 9], baseline + MM_PER_MV * np.array([0, 0, 1, 1, 0, 0]), **self.ink)
        return baseline

    def trace(self, record: ECGRecord, lead: int, x: np.ndarray, samples: np.ndarray, baseline: float) -> None:
        """Some samples of one lead at the positions `x`, with what is generated in a real ECG in colour."""
        name, heights = record.lead_names[lead], baseline + MM_PER_MV * record.signals[lead, samples]
        made = generated_at(record.comments, name, samples / record.sampling_rate)
        # The ink reaches one sample into the colour, so that the line is unbroken.
        inked = ~made | np.r_[False, ~made[:-1]][: len(made)] | np.r_[~made[1:], False][: len(made)]
        self.axes.plot(x, np.where(inked, heights, np.nan), label=name, **self.ink)
        if made.any():
            self.axes.plot(x, np.where(made, heights, np.nan), **self.ink)[0].set_color(_GENERATED)

    def captioned(self, record: ECGRecord, footer: str = "") -> Figure:
        axes, (title, details) = self.axes, _caption(record)
        plain: dict[str, Any] = {"parse_math": False, "usetex": False, "clip_on": False}
        axes.text(0, self.height + 8, title, size=10, weight="bold", va="bottom", **plain)
        axes.text(0, self.height + 2, details, size=8, va="bottom", **plain)
        scale = f"{footer}{MM_PER_S} mm/s   {MM_PER_MV} mm/mV"
        axes.text(self.width, -1.5, scale, size=8, ha="right", va="top", **plain)
        for notice in {NOTICE, DERIVED_NOTICE} & set(record.comments):
            axes.text(0, -1.5, notice, size=8, color="#b00020", weight="bold", va="top", **plain)
        if DERIVED_NOTICE in record.comments:
            key = "Blue is generated; black is as recorded."
            axes.text(0.55 * self.width, -1.5, key, size=8, color=_GENERATED, weight="bold", va="top", **plain)
        return self.figure


def draw_ecg(record: ECGRecord, layout: str = "3x4", figure: Figure | None = None, annotate: bool = False) -> Figure:
    """Draw the first 10 s, as three rows of four leads over a lead II rhythm strip, or as twelve rows.

    A record of fewer leads has a row for each. With `annotate`, the record's waves are shaded, and named on lead II;
    if it has none, its R peaks are marked. The layout "before-after" draws a derived ECG under its source.
    """
    if layout == BEFORE_AFTER:
        return _draw_pair(record, figure, annotate)
    row_mm, rows = _rows_of(record, layout)
    sheet = Sheet(figure, row_mm, len(rows))
    _draw_rows(sheet, record, rows, 0, annotate)
    return sheet.captioned(record)


def _rows_of(record: ECGRecord, layout: str) -> tuple[int, list[list[int]]]:
    check_layout(layout)
    if len(record.lead_names) < len(LEAD_NAMES):
        return 30, [[lead] for lead in range(len(record.lead_names))]
    return _LAYOUTS[layout]


def _draw_pair(record: ECGRecord, figure: Figure | None, annotate: bool) -> Figure:
    """The real ECG above the derived one. Columns would hide what was filled in, so that has a row for each lead."""
    if record.source is None:
        raise ValueError(f'layout="{BEFORE_AFTER}" is for an ECG from `complete` or `edit`.')
    row_mm, rows = _rows_of(record, "12x1" if np.isnan(record.source).any() else "3x4")
    given = [leads for leads in rows if np.isfinite(record.source[leads]).any()]
    sheet = Sheet(figure, row_mm, len(given) + len(rows))
    _draw_rows(sheet, replace(record, signals=record.source, comments=()), given, 0, False)
    _draw_rows(sheet, record, rows, len(given), annotate)
    between = sheet.height - len(given) * row_mm - (5 if row_mm > 20 else 1)
    sheet.axes.plot([0, sheet.width], [between, between], color=sheet.ink["color"], linewidth=1.5)
    for name, top in (("Before", sheet.height), ("After", between)):
        sheet.axes.text(sheet.width - 1, top - 1, name, size=12, weight="bold", ha="right", va="top")
    return sheet.captioned(record)


def _draw_rows(sheet: Sheet, record: ECGRecord, rows: list[list[int]], first_row: int, annotate: bool) -> None:
    named, row_mm, panels = record.lead_names.index("II") if "II" in record.lead_names else 0, sheet.row_mm, []
    axes, seconds = sheet.axes, np.arange(record.signals.shape[-1]) / record.sampling_rate
    for index, leads in enumerate(rows, first_row):
        baseline = sheet.row(index)
        for column, lead in enumerate(leads):
            start_s, end_s = np.array([column, column + 1]) * DURATION_S / len(leads)
            # A single beat is too short to run on from column to column, so each shows it whole.
            placed = seconds + start_s if seconds[-1] < end_s - start_s else seconds
            shown = (placed >= start_s) & (placed < end_s)
            sheet.trace(record, lead, PULSE_MM + MM_PER_S * placed[shown], np.flatnonzero(shown), baseline)
            start = PULSE_MM + MM_PER_S * start_s
            axes.text(start + 1.5, baseline + 0.3 * row_mm, record.lead_names[lead], size=9, weight="bold")
            if column:
                axes.plot([start, start], [baseline - 3, baseline + 3], **sheet.ink)
            is_strip = leads == [named] or (len(rows[0]) > 1 and len(leads) == 1)
            panels.append(Panel(PULSE_MM + MM_PER_S * placed, shown, baseline, row_mm, is_strip))
    if annotate:
        draw_marks(axes, record, panels)


def _caption(record: ECGRecord) -> tuple[str, str]:
    facts = facts_of(record.comments)
    printable = "".join(c if c.isprintable() else " " for c in str(facts.get("prompt") or ""))
    title = "\n".join(textwrap.wrap(printable, 110, max_lines=3, placeholder=" ..."))
    patterns = {"age": "{:g} years", "sex": "{}", "heart_rate": "{:.0f} bpm", "seed": "seed {}"}
    patterns |= {"model": "{}", "revision": "{}"}
    return title, "   ".join(p.format(facts[name]) for name, p in patterns.items() if facts.get(name) is not None)
