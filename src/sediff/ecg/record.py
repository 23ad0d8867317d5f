"""The record type."""

from dataclasses import dataclass

import numpy as np

from sediff.ecg.leads import LEAD_NAMES

# The length of every generated and every prepared record.
DURATION_S = 10.0


@dataclass(frozen=True)
class ECGRecord:
    """One 12-lead ECG: `signals` is float32 (12, samples) in mV, in the order of `lead_names`."""

    signals: np.ndarray
    sampling_rate: float
    lead_names: tuple[str, ...] = LEAD_NAMES
    # Indices of the R peaks, where they are known.
    r_peaks: np.ndarray | None = None
    # For each R peak, whether its QRS differs from the record's usual one.
    ectopic: np.ndarray | None = None
    comments: tuple[str, ...] = ()
