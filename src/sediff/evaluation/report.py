"""The report: one HTML page that needs no other file, no script and no network."""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from html import escape

from matplotlib.figure import Figure as Picture

from sediff.evaluation import plots
from sediff.evaluation.figures import Estimate, Figures
from sediff.evaluation.measured import Measured
from sediff.evaluation.results import Results
from sediff.evaluation.sets import ECGSet, Row
from sediff.evaluation.signal_metrics import INTERVAL_TITLES
from sediff.evaluation.sources import prompt_of

_STAND_INS = "a stand-in: the training record nearest in labels, rate, age and sex"
_ALL_REAL = "Real: the same classifier trained and tested on real records."
# For each section: its heading, and what the column "Real" holds.
_SECTIONS = {
    "signal": ("Signal", f"Real: the real records' own value; for errors and ratios, {_STAND_INS}."),
    "beats": ("Single beats", "Real: one beat of each real record."),
    "paired": ("Against the reference record", f"Real: {_STAND_INS}. A flat line beats it on several."),
    "intervals": ("Intervals", "Measured on each record's median beat. Real: the real records' own value."),
    "meaning": ("Meaning", "Real: the real records under their own texts and labels."),
    "distribution": ("Distribution", "Records for half of the patients, against the other half's real ones."),
    "privacy": ("Privacy", "Real: held-out real records, had they been released as generated ones."),
    "recall": (
        "Targeted recall",
        "Each real record is asked for by its description. How often is the generated beat nearer to it than to any "
        "other real record? Unseen patients show how often a good guess is.",
    ),
    "realism": ("As a device records it", 'With recording="resting", against raw records at 500 Hz.'),
    "variability": ("Heart-rate variability", "Over five minutes. Real: the sinus stretches of MIT-BIH."),
    "utility": ("Train and test, real and generated", _ALL_REAL),
    "filter": ("Faithfulness as a filter", _ALL_REAL),
    "imbalance": ("Class imbalance", "Real: trained on balanced real records. Skewed rows add no generated one."),
    "augmentation": ("Augmentation", _ALL_REAL),
    "substitution": ("Substitution", "Real: trained on those real folds alone."),
    "specificity": ("Specificity at a fixed sensitivity", _ALL_REAL),
}
_COLUMNS = {"recall": ("Training patients", "Unseen patients")}
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 1100px; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; width: 100%; margin: .6em 0 }
th, td { text-align: left; padding: .25em .6em; border-bottom: 1px solid #ddd; overflow-wrap: break-word }
img { width: 100% } h2 { margin: 1.6em 0 .2em } p { margin: .3em 0; overflow-wrap: anywhere }
"""


def describe(found: Estimate | None) -> str:
    if found is None:
        return "–"
    digits = 0 if abs(found.value) >= 100 else 1 if abs(found.value) >= 10 else 3
    return f"{found.value:.{digits}f} [{found.low:.{digits}f}, {found.high:.{digits}f}] n={found.n}"


def _tag(name: str, text: object) -> str:
    """The only way by which text gets into the page."""
    return f"<{name}>{escape(str(text))}</{name}>"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(_tag("th", cell) for cell in header)]
    lines += ["".join(_tag("td", cell) for cell in row) for row in rows]
    return "<table>" + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _image(picture: Picture, description: str) -> str:
    buffer = io.BytesIO()
    picture.savefig(buffer, format="png", dpi=110)
    encoded = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def _figures(figures: Figures, sides: Sequence[str]) -> str:
    columns = 5 if any(figure.flat_line for figure in figures.values()) else 4
    rows = (
        [figure.title, figure.better, *map(describe, (figure.generated, figure.real, figure.flat_line))][:columns]
        for figure in figures.values()
    )
    return _table(["Figure", "Better", *sides, "Flat line"][:columns], rows)


def _caption(row: Row, text: str) -> str:
    patterns = {"age": "{:.0f} years", "sex": "{}", "heart_rate": "{:.0f} bpm"}
    facts = [pattern.format(row[name]) for name, pattern in patterns.items() if row[name] is not None]
    return " · ".join([prompt_of(row, text) or row["record"], *facts])


def _strips(generated: Measured, real: Measured, paired: bool, text: str) -> Iterator[str]:
    """The first record of each of the commonest classes: not chosen by how it looks."""
    shown: list[int] = []
    for label in plots.commonest_classes(generated.ecgs, real.ecgs, 6) or ["", "", ""]:
        fitting = (i for i, row in enumerate(generated.ecgs.rows) if not label or label in row["labels"])
        if (made := next((i for i in fitting if i not in shown), None)) is None:
            continue
        shown.append(made)
        seen = made if paired else int(real.ecgs.targets([label]).argmax()) if label else made
        yield _tag("p", _caption(generated.ecgs.rows[made], text))
        yield _image(plots.strips(real.ecgs.signals[seen], generated.ecgs.signals[made]), "A real and a generated ECG")


def _tables(results: Results) -> Iterator[str]:
    yield _tag("h1", f"Evaluation of {results.settings['model']}")
    yield _tag("h2", "Verdict on privacy") + _tag("p", results.verdict.text)
    yield _tag("h2", "What was scored")
    yield _tag("p", " · ".join(f"{name}: {value}" for name, value in results.settings.items()))
    yield _tag("p", "Each figure has its 95% interval, and the number of records.")
    yield _tag("p", "This page shows real records. Share it only as you may share them.")
    yield from (_tag("p", f"Note: {note}") for note in results.notes)
    for name, (heading, reference) in _SECTIONS.items():
        if results.figures.get(name):
            table = _figures(results.figures[name], _COLUMNS.get(name, ("Generated", "Real")))
            yield _tag("h2", heading) + _tag("p", reference) + table
        if name == "intervals" and results.unmeasured:
            rows = ([side, *counts.values()] for side, counts in results.unmeasured.items())
            yield _table(["Could not be measured", *(title.split(",")[0] for title in INTERVAL_TITLES.values())], rows)
        for kind, copies in (("Copied beat", results.beat_copies), ("Near-copy", results.near_copies)):
            if name == "privacy" and copies:
                yield _table([f"{kind} (the first 20)", "Training record"], list(copies.items())[:20])


def _beats(generated: ECGSet, real: ECGSet) -> Iterator[str]:
    yield _tag("h2", "Median beats and quartiles, by class")
    yield _image(plots.median_beats(generated, real, plots.commonest_classes(generated, real, 10)), "Median beats")


def _pictures(results: Results, generated: Measured, real: Measured, paired: bool) -> Iterator[str]:
    yield _tag("h2", "Strips")
    yield from _strips(generated, real, paired, results.settings["text"])
    yield from _beats(*(ECGSet(side.median_beats, side.ecgs.rows) for side in (generated, real)))
    yield _tag("h2", "Correlation between leads") + _image(plots.correlations(generated, real), "Heat maps")
    if bars := plots.label_bars(results.by_label):
        yield _tag("h2", "AUROC by label, with the number of records") + _image(bars, "AUROC by label")
    if results.skipped:
        yield _tag("h2", f"Skipped records ({len(results.skipped)})")
        yield _table(["Record (the first 20)", "Reason"], list(results.skipped.items())[:20])


def render_report(results: Results, generated: Measured, real: Measured, paired: bool) -> str:
    return _page([*_tables(results), *_pictures(results, generated, real, paired)])


def render_tables(results: Results) -> str:
    return _page(list(_tables(results)))


def render_beat_report(results: Results, generated: ECGSet, real: ECGSet) -> str:
    return _page([*_tables(results), *_beats(generated, real)])


def _page(parts: Sequence[str]) -> str:
    head = f'<meta charset="utf-8">{_tag("title", "sediff evaluation")}<style>{_STYLE}</style>'
    body = "\n".join(parts)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
