"""Refusing a call that would not fit in memory, before any of it is done."""

from pathlib import Path

import psutil

# Measured, as the peak over what loading takes: for an ECG in the networks, for each sample of the twelve leads
# with its copies, and for a second's annotations.
_WORKING_BYTES, _SAMPLE_BYTES, _SECOND_BYTES = 800_000, 190, 3000
# For each sample of an ECG whose batch is done: twelve leads of float32, with noise and without.
_KEPT_BYTES = 96
# A container's limit, which the machine's free memory says nothing of.
_CONTAINER_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))
# No call below this is refused, nor pays for asking.
_ALWAYS_FITS = 2**27


def available_bytes() -> int:
    limits = (path.read_text().strip() for path in _CONTAINER_LIMITS if path.is_file())
    return min([int(psutil.virtual_memory().available), *(int(limit) for limit in limits if limit.isdigit())])


def check_fits(count: int, duration_s: float, sampling_rate: int, at_once: int | None = None) -> None:
    """`at_once` is how many of the ECGs are in one batch; all by default."""
    one = _WORKING_BYTES + duration_s * (_SAMPLE_BYTES * sampling_rate + _SECOND_BYTES)
    kept, at_once = duration_s * (_KEPT_BYTES * sampling_rate + _SECOND_BYTES), at_once or count
    needed = at_once * one + (count - at_once) * kept
    if needed <= _ALWAYS_FITS or needed <= (free := available_bytes()):
        return
    if one > free:
        way = 'Stream it: pass output_type="stream" and `save` that, or run `sediff generate --duration --out x.hea`.'
    else:
        fitting = free // one if free < at_once * one else at_once + (free - at_once * one) // kept
        way = f"Ask for {int(fitting):,} at a time, or fewer. "
        way += "`sediff.generate_cohort` and `sediff generate --from` stream any number to disk."
    ecgs = "An ECG" if count == 1 else f"{count:,} ECGs"
    raise ValueError(
        f"{ecgs} of {duration_s:g} s at {sampling_rate} Hz would take about {needed / 1e9:,.1f} GB of memory, "
        f"and {free / 1e9:.1f} GB are free. {way}"
    )
