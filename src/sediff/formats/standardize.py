"""From a record as its file states it to the twelve standard leads in mV.

Whatever is doubtful is appended to `notes`, as a clause about the file.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from sediff.ecg.leads import INDEPENDENT_LEADS, LEAD_NAMES, LIMB_WEIGHTS
from sediff.formats.limits import SAMPLING_RATE_RANGE
from sediff.formats.raw import MILLIVOLTS_PER, MissingOptionError, RawRecord, parse_lead, parse_unit

# The peak-to-peak size, in mV, of the largest and of the median lead of any real ECG lies within these.
_SMALLEST_MV, _LARGEST_MV = 0.05, 20.0
_ROUNDING_MV = 0.004
_PARTIAL = "; partial=True reads it as it is, and `sediff complete` fills the rest"


def check_channels(raw: RawRecord, partial: bool = False) -> None:
    """Before anything is asked of the user, since no option can make up for missing leads."""
    if raw.signals.shape[-1] < 2:
        raise ValueError("it has no samples")
    if (count := len(raw.signals)) < len(INDEPENDENT_LEADS) and not partial:
        named = f" ({', '.join(map(str, raw.names))})" if raw.names and all(raw.names) else ""
        held = "one lead" if count == 1 else f"{count} channels"
        raise ValueError(f"it needs two limb leads and V1-V6, and has {held}{named}{_PARTIAL}")


def apply_gain(raw: RawRecord, gain: float) -> bool:
    """Turn counts into mV, and say whether the values were counts."""
    stated = {unit for unit in map(parse_unit, raw.units or []) if unit}
    if raw.calibrated or (stated and (np.nan_to_num(raw.signals) % 1).any()):
        raw.notes.append("it states its own scale, so `gain` (--gain) is not used")
        return False
    if stated:
        raw.notes.append(f"it states {', '.join(sorted(stated))}, and is read at {gain:g} units per mV as asked")
    raw.signals, raw.units = raw.signals.astype(np.float64) / gain, ["mV"] * len(raw.signals)
    return True


def settled_rate(raw: RawRecord, source_rate: float | None, notes: list[str]) -> float:
    rate = source_rate or raw.rate
    if not rate and (rate := raw.usual_rate):
        notes.append(
            f"it states no rate, and is read at {rate:g} Hz as is usual for its form; `source_rate` confirms it"
        )
    if not rate:
        raise MissingOptionError("it does not state its sampling rate. Pass source_rate=HZ (--source-rate HZ).")
    if not SAMPLING_RATE_RANGE[0] <= rate <= SAMPLING_RATE_RANGE[1]:
        raise MissingOptionError(
            f"a sampling rate of {rate:g} Hz cannot be an ECG's. Pass source_rate=HZ (--source-rate HZ)."
        )
    if raw.rate and abs(rate - raw.rate) > 1e-3 * rate:
        notes.append(f"it states {raw.rate:g} Hz, and is read at {rate:g} Hz as asked")
    return int(rate) if float(rate).is_integer() else float(rate)


def _settled_names(raw: RawRecord, leads: Sequence[str] | str | None, notes: list[str]) -> list[str]:
    stated = [name or "" for name in raw.names or []]
    if leads is None and not any(map(parse_lead, stated)):
        raise MissingOptionError(
            f"it does not name its {len(raw.signals)} channels as ECG leads, so their order is unknown. "
            'Pass leads="standard" or a list of names (--leads standard, or --leads I,II,V1,...).'
        )
    if isinstance(leads, str):
        leads = LEAD_NAMES if leads == "standard" else leads.split(",")
    names = stated if leads is None else list(leads)
    if len(names) != len(raw.signals):
        raise ValueError(f"it has {len(raw.signals)} channels, and {len(names)} lead names are given")
    if any(map(parse_lead, stated)) and list(map(parse_lead, stated)) != list(map(parse_lead, names)):
        notes.append(f"it names its leads {', '.join(stated)}, and is read as {', '.join(names)} as asked")
    return names


def standard_leads(
    raw: RawRecord, leads: Sequence[str] | str | None, unit: str | None, notes: list[str], partial: bool = False
) -> np.ndarray:
    channels: dict[str, np.ndarray] = {}
    units = []
    for position, label in enumerate(_settled_names(raw, leads, notes)):
        if found := parse_lead(label):
            if found[0] in channels:
                raise ValueError(f"it has lead {found[0]} twice")
            channels[found[0]] = found[1] * raw.signals[position].astype(np.float64)
            units.append(raw.units[position] if raw.units else None)
    limbs = [index for index, name in enumerate(LEAD_NAMES[:6]) if name in channels]
    if not channels or (not partial and (len(limbs) < 2 or not set(LEAD_NAMES[6:]) <= set(channels))):
        held = f"{', '.join(channels)}{_PARTIAL}" if channels else "none"
        raise ValueError(f"it needs {'a standard lead' if partial else 'two limb leads and V1-V6'}, and has {held}")
    values = np.stack(list(channels.values()))
    values[np.isinf(values)] = np.nan
    channels = dict(zip(channels, values * _to_millivolts(values, units, unit, notes)[:, None], strict=True))

    absent = np.full(values.shape[1], np.nan)
    signals = np.stack([channels.get(name, absent) for name in LEAD_NAMES])
    if len(limbs) > 1:
        _derive_limbs(signals, limbs, values, notes)
    if not partial and (gaps := int(np.isnan(signals).any(axis=0).sum())):
        notes.append(f"it has {gaps} missing samples, read as NaN")
    held_rows = np.isfinite(signals).any(axis=1) | (not partial)
    if flat := [name for name, is_flat in zip(LEAD_NAMES, held_rows & (_spans(signals) == 0), strict=True) if is_flat]:
        notes.append(f"it has flat leads: {', '.join(flat)}")
    if held_rows.any() and not could_be_millivolts(signals[held_rows]):
        span = np.median(_spans(signals[held_rows]))
        notes.append(f"its leads span {span:.3g} mV, which no ECG does; pass `unit` (--unit) or `gain` (--gain)")
    return signals.astype(np.float32)


def _derive_limbs(signals: np.ndarray, limbs: list[int], channels: np.ndarray, notes: list[str]) -> None:
    """Fills in those that are not among `limbs`, and checks those that are."""
    given = signals[limbs]
    frontal = _limbs_from(tuple(limbs)) @ given
    if share := _unexplained(given, given - frontal[limbs], channels):
        notes.append(
            f"its limb leads break Einthoven's law by {share:.0%}: leads may be mislabelled (`leads`, "
            "--leads), or scaled one by one (`gain`, --gain)"
        )
    frontal[limbs] = given
    signals[: len(frontal)] = frontal


def _unexplained(limbs: np.ndarray, residuals: np.ndarray, channels: np.ndarray) -> float:
    """The share of the limb leads that Einthoven's law leaves over; 0 if rounding and filters explain it."""
    if np.abs(residuals).max() <= _ROUNDING_MV:
        return 0.0
    # A calibration pulse, with which Philips ends a record, is the same in every lead.
    recorded = (channels != channels[0]).any(axis=0) | (channels == channels[0]).all()
    residual, size = (_centred(part[:, recorded]).std() for part in (residuals, limbs))
    return residual / size if residual > max(0.08 * size, _ROUNDING_MV) else 0.0


@cache
def _limbs_from(given: tuple[int, ...]) -> np.ndarray:
    """(6, given): the limb leads that fit the given ones best."""
    return LIMB_WEIGHTS @ np.linalg.pinv(LIMB_WEIGHTS[list(given)].astype(np.float64))


def _to_millivolts(values: np.ndarray, stated: list[str | None], unit: str | None, notes: list[str]) -> np.ndarray:
    known = [parse_unit(text) for text in stated]
    if unit is not None:
        if (chosen := parse_unit(unit)) is None:
            raise MissingOptionError(f'`unit` (--unit) must be "V", "mV" or "uV", not {unit!r}.')
        if others := {each for each in known if each} - {chosen}:
            notes.append(f"it states {', '.join(sorted(others))}, and is read as {chosen} as asked")
        return np.full(len(values), MILLIVOLTS_PER[chosen])
    if all(known):
        return np.array([MILLIVOLTS_PER[each or ""] for each in known])
    if any(stated) or not could_be_millivolts(values):
        said = next((f"its unit {text!r} is unknown" for text in stated if text and not parse_unit(text)), None)
        raise MissingOptionError(
            f'{said or "it does not state the unit of every lead"}. Pass unit="V", "mV" or "uV" (--unit).'
        )
    notes.append(
        'it states no unit, and is read as mV, which fits its amplitudes; unit="mV" (--unit mV) confirms that'
    )
    return np.ones(len(values))


def _centred(signals: np.ndarray) -> np.ndarray:
    """Without each lead's mean, and with 0 for missing samples."""
    present = np.isfinite(signals)
    filled = np.where(present, signals, 0.0)
    return (filled - filled.sum(axis=-1, keepdims=True) / present.sum(axis=-1, keepdims=True).clip(1)) * present


def _spans(signals: np.ndarray) -> np.ndarray:
    return np.fmax(np.fmax.reduce(signals, axis=-1) - np.fmin.reduce(signals, axis=-1), 0)


def could_be_millivolts(signals: np.ndarray) -> bool:
    largest = (spans := _spans(signals)).max()
    return bool(
        largest == 0 or (largest >= _SMALLEST_MV and (largest <= _LARGEST_MV or np.median(spans) <= _LARGEST_MV))
    )
