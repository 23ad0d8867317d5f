"""From an entry and its signal to a row of the dataset."""

import math
from typing import Any

import numpy as np

from sediff.data.entries import Entry
from sediff.data.schema import split_of_fold
from sediff.ecg.beats import Beats, detect_beats


def row_of(entry: Entry, signals: np.ndarray, sampling_rate: int, beats: Beats | None = None) -> dict[str, Any]:
    """`signals` is 10 s of (12, samples) in mV. Its `beats` are found, unless they are given."""
    beats = beats or detect_beats(signals, sampling_rate)
    return {
        "record": entry.record,
        "signals": signals,
        "text": entry.text,
        "report": "",
        "labels": list(entry.labels),
        "age": entry.age,
        "sex": entry.sex,
        "heart_rate": entry.heart_rate or (None if math.isnan(beats.heart_rate) else beats.heart_rate),
        "r_peaks": beats.samples(sampling_rate, signals.shape[-1]),
        "beat_times": beats.times,
        "ectopic": beats.ectopic,
        "patient": entry.patient,
        "fold": entry.fold,
        "split": split_of_fold(entry.fold or 1),
    }
