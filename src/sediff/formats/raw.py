"""A record as a file states it, and the names by which files call leads and units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from sediff.ecg.filters import resample
from sediff.ecg.leads import LEAD_NAMES

MILLIVOLTS_PER = {"V": 1000.0, "mV": 1.0, "uV": 1e-3, "nV": 1e-6}

_UNITS = {
    **{unit.lower(): unit for unit in MILLIVOLTS_PER},
    **{"volt": "V", "millivolt": "mV", "microvolt": "uV", "mikrovolt": "uV", "mcv": "uV", "nanovolt": "nV"},
}
_LEADS = {name.lower(): name for name in LEAD_NAMES} | {
    **{f"d{numeral.lower()}": numeral for numeral in LEAD_NAMES[:3]},
    **{f"d{number}": numeral for number, numeral in enumerate(LEAD_NAMES[:3], start=1)},
}


class ECGFileWarning(UserWarning):
    """A record was read, but may not be what its file claims."""


class MissingOptionError(ValueError):
    """A file does not say something that an option must then say."""


@dataclass(frozen=True)
class Chart:
    """What a hospital's file says beside the signal. The last four fields identify people."""

    statements: tuple[str, ...] = ()
    age: float | None = None
    sex: str | None = None
    patient_id: str = ""
    patient_name: str = ""
    birth_date: str = ""
    staff: tuple[str, ...] = ()


@dataclass
class RawRecord:
    """`signals` is (channels, samples). None stands for what the file does not say."""

    signals: np.ndarray
    rate: float | None = None
    names: list[str] | None = None
    units: list[str | None] | None = None
    comments: list[str] = field(default_factory=list)
    # What is doubtful, as clauses about the file.
    notes: list[str] = field(default_factory=list)
    # Whether the file scales its own samples, so that no gain applies.
    calibrated: bool = False
    # That of the corpus whose form the file has, where it states none.
    usual_rate: float | None = None
    chart: Chart = field(default_factory=Chart)


def at_one_rate(channels: Sequence[tuple[np.ndarray, float]], rate: float | None = None) -> tuple[np.ndarray, float]:
    """Channels with their rates, as (channels, samples) at `rate` or the highest. A short one ends in NaN."""
    rate = rate or max(own for _, own in channels)
    resampled = [resample(np.asarray(values, dtype=float), own, rate) for values, own in channels]
    length = max(len(values) for values in resampled)
    return np.stack([np.pad(v, (0, length - len(v)), constant_values=np.nan) for v in resampled]), rate


@lru_cache
def parse_unit(text: str | None) -> str | None:
    """One of MILLIVOLTS_PER's keys, or None."""
    return _UNITS.get(re.sub("[µμ]", "u", (text or "").strip().lower()).removesuffix("s"))


def split_unit(label: str) -> tuple[str, str | None]:
    """ "V1 (µV)", "V1 [uV]" and "V1_uV" give ("V1", "uV"). Anything in brackets is taken for a unit."""
    if bracketed := re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", label):
        return bracketed[1], bracketed[2]
    suffixed = re.fullmatch(r"(.+?)(?:[\s_/-]+| in )(\w+)", label)
    return (suffixed[1], suffixed[2]) if suffixed and parse_unit(suffixed[2]) else (label, None)


@lru_cache
def parse_lead(label: str) -> tuple[str, float] | None:
    """The standard lead that a label names and its sign, which is -1 for Cabrera's -aVR; or None."""
    label = label.casefold().replace("−", "-")
    # A chest lead may name what it is measured against.
    bare = re.sub(r"mdc|ecg|ekg|lead|ableitung|[\s_#]|-(ref|wct|ct)$", "", split_unit(label)[0])
    if bare == "-avr" and re.search(r"(^|\s)-avr", label):
        return "aVR", -1.0
    name = _LEADS.get(bare.strip("-:."))
    return (name, 1.0) if name else None
