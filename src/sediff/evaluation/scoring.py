"""The default run: every figure that needs no training."""

import zlib
from collections.abc import Sequence

import numpy as np

from sediff.data.schema import Records
from sediff.evaluation import distribution, signal_metrics
from sediff.evaluation.classifier import ECGClassifier
from sediff.evaluation.ecg_text import ECGTextModel
from sediff.evaluation.measured import Measured
from sediff.evaluation.privacy.checks import PrivacyChecks
from sediff.evaluation.results import Results
from sediff.evaluation.sets import ECGSet, Row
from sediff.evaluation.sources import prompt_of
from sediff.evaluation.stand_ins import choose_stand_ins
from sediff.evaluation.utility import classifier_figures

# Stand-ins are chosen among this many training records at most.
_MAX_POOL = 50_000
# The report says how many records would narrow the interval of the macro-AUROC to this, on either side.
_WANTED_PRECISION = 0.01


def halves(rows: Sequence[Row]) -> tuple[np.ndarray, np.ndarray]:
    """Two halves in a fixed random order, with no patient in both unless one has half of all records."""
    patients = np.array([zlib.crc32(row["patient"].encode()) for row in rows])
    order = np.argsort(patients, kind="stable")
    cut = int(np.searchsorted(patients[order], patients[order][len(rows) // 2]))
    cut = cut if cut > len(rows) // 3 else len(rows) // 2
    return order[:cut], order[cut:]


def score_sets(
    results: Results,
    generated: Measured,
    real: Measured,
    paired: bool,
    pool: Records,
    judges: tuple[ECGClassifier, ECGTextModel],
    privacy: PrivacyChecks | None = None,
) -> None:
    """Add the figures to `results`. If `paired`, the two sets run in parallel.

    Stand-ins are chosen from `pool`: the training records, or where those are not known, the scored corpus itself.
    """
    pool = pool.take(range(0, len(pool), -(-len(pool) // _MAX_POOL)))
    chosen = choose_stand_ins(real.ecgs.rows, pool.rows, apart=pool.rows[0]["split"] != "train")
    stand_ins = Measured.of(ECGSet.read(pool.take(chosen)), "stand-ins")
    results.figures["signal"] = signal_metrics.signal_figures(generated, real, stand_ins)
    if paired:
        results.figures["paired"] = signal_metrics.paired_figures(generated, real, stand_ins)
    results.figures["intervals"] = signal_metrics.interval_figures(generated, real)
    results.unmeasured = {"generated": signal_metrics.unmeasured(generated), "real": signal_metrics.unmeasured(real)}

    own, other = halves(real.ecgs.rows)
    if not paired:
        own = own[: len(generated.ecgs)]
    made = own if paired else np.random.default_rng(0).permutation(len(generated.ecgs))[: len(own)]
    _judge(results, (generated.ecgs, real.ecgs), (made, own, other), *judges)
    if privacy is not None:
        privacy.released(generated, real, (made, own, other))


def _judge(
    results: Results,
    sides: tuple[ECGSet, ECGSet],
    parts: tuple[np.ndarray, np.ndarray, np.ndarray],
    classifier: ECGClassifier,
    ecg_text: ECGTextModel,
) -> None:
    def split(generated: np.ndarray, real: np.ndarray) -> list[np.ndarray]:
        return [generated[parts[0]], real[parts[1]], real[parts[2]]]

    predictions = [classifier.predict(side.signals) for side in sides]
    embeddings = [ecg_text.embed_ecgs(side.signals) for side in sides]
    features = split(*(each.features for each in predictions))
    results.figures["distribution"] = distribution.distribution_figures(split(*embeddings), features)

    prompts = [[prompt_of(row, results.settings["text"]) for row in side.rows] for side in sides]
    if not any(prompts[0]):
        results.notes.append("Nothing says what the records show, so there is no rCLIP and no AUROC.")
        return
    texts = [ecg_text.embed_texts(each) for each in prompts]
    figures, results.by_label = classifier_figures(classifier, sides, [p.probabilities for p in predictions])
    results.figures["meaning"] = distribution.clip_figures(embeddings[0], texts[0], embeddings[1], texts[1]) | figures
    if (found := figures["auroc"].generated) and (reach := (found.high - found.low) / 2) > _WANTED_PRECISION:
        needed = float(f"{found.n * (reach / _WANTED_PRECISION) ** 2:.2g}")
        results.notes.append(
            f"With {found.n:,} records the macro-AUROC is known to ±{reach:.3f}. "
            f"It takes about {needed:,.0f} such records to know it to ±{_WANTED_PRECISION}."
        )
    if unscored := [label for label, found in results.by_label["train real, test real"].items() if not found]:
        results.notes.append(f"Not scored, as a set has no record with them, or none without: {', '.join(unscored)}.")
    labels = {label for side in sides for row in side.rows for label in row["labels"]}
    if unknown := sorted(labels - set(classifier.config.labels)):
        results.notes.append(f"The classifier does not know these labels: {', '.join(unknown)}. See --judges.")
