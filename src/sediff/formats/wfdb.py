"""WFDB records, also those whose published headers the wfdb package rejects."""

import re
import shutil
import struct
import tempfile
from functools import lru_cache
from pathlib import Path

import numpy as np

from sediff.ecg.record import ECGRecord
from sediff.formats.annotations import marks
from sediff.formats.folding import folded, unfolded
from sediff.formats.limits import MAX_HEADER_BYTES, check_size, check_values, microvolts
from sediff.formats.raw import RawRecord, at_one_rate, parse_lead
from sediff.formats.tables import read_text

_PLAIN_GAIN = re.compile(r"(?P<gain>[1-9]\d*(\.\d*)?)\((?P<baseline>-?\d+)\)/(?P<unit>\w+)")
_MISSING_SAMPLE = -32768
# The format allows a line 255 bytes, with its "# " and its end.
COMMENT_BYTES = 250


def header_parts(path: Path) -> tuple[list[list[str]], list[str]]:
    """The fields of each of a header's lines, and its comments."""
    lines = [line.strip() for line in read_text(path, MAX_HEADER_BYTES).splitlines() if line.strip()]
    # wfdb drops every character outside ASCII, which would turn µV into V.
    fields = [line.replace("µ", "u").replace("μ", "u").split() for line in lines if not line.startswith("#")]
    return fields, unfolded(line.lstrip("# \t") for line in lines if line.startswith("#"))


def wrong_2020_gain(fields: list[list[str]]) -> str | None:
    """The gain of a header of the 2020 Challenge, if its 2021 headers give 1000/mV for the same bytes."""
    for files, gain in ((r".+\.mat", "4880/mV"), (r"HR\d{5}\.mat", "200/mV")):
        if fields[1:] and all(re.fullmatch(files, f[0]) and f[2:3] in ([gain], [gain.lower()]) for f in fields[1:]):
            return gain
    return None


def read(path: Path, gain: float | None = None) -> RawRecord:
    """`gain`, in stored units per mV, replaces the header's gains, baselines and units."""
    fields, comments = header_parts(path)
    if not fields or len(fields[0]) < 2 or not fields[0][1].isdigit():
        raise ValueError("its first line does not give a record name and a number of signals")
    (name, count, *timing), *signals = map(_with_plain_numbers, fields)
    check_values(int(count) * int(timing[1]) if timing[1:] and timing[1].isdecimal() else 0)
    if gain is None and len(signals) == int(count) and (plain := _read_plain(path, timing, signals)):
        plain.comments = comments
        return plain
    import wfdb

    notes = []
    if gain is None and (wrong := wrong_2020_gain(fields)):
        notes.append(f"its gain of {wrong} was corrected to 1000/mV in 2021; pass gain=1000 (--gain 1000)")
    # wfdb would otherwise average the samples of each frame.
    options = {"physical": gain is None, "smooth_frames": False}
    if re.fullmatch(r"[^/]+/\d+", name) and all(len(line) == 2 and "." not in line[0] for line in signals):
        record = wfdb.rdrecord(str(path.resolve().with_suffix("")), **options)
    else:
        if len(signals) != int(count):
            raise ValueError(f"its header announces {count} signals and describes {len(signals)}")
        if gain is None and any(re.match(r"0+(\.0*)?($|[(/])", line[2]) for line in signals if line[2:]):
            notes.append("its header gives no gain, and WFDB's default of 200/mV is used; pass `gain` (--gain)")
        # The name and the date carry nothing that is needed; without a length, wfdb takes the file's.
        first = ["record", count, *(timing[:1] if timing[1:2] == ["0"] else timing[:2])]
        with tempfile.TemporaryDirectory() as folder:
            staged = _staged(path, first, signals, Path(folder))
            _check_length(Path(folder), first, signals)
            record = wfdb.rdrecord(staged, **options)
    if gain is not None:
        record.adc_gain, record.baseline = [gain] * record.n_sig, [0] * record.n_sig
        record.e_p_signal, record.units = record.dac(expanded=True), ["mV"] * record.n_sig
    channels = list(zip(record.e_p_signal, record.fs * np.array(record.samps_per_frame), strict=True))
    # A faster channel that is not a lead must not set the rate.
    rate = max(
        (own for (_, own), label in zip(channels, record.sig_name, strict=True) if parse_lead(label or "")), default=0
    )
    values, rate = at_one_rate(channels, float(rate) or None)
    return RawRecord(values, rate, record.sig_name, record.units, comments, notes)


def _with_plain_numbers(line: list[str]) -> list[str]:
    """Scripts write 5000.0 or 1E3 where wfdb expects 5000 or 1e3, and it would take the rest for a description."""
    return [line[0], *map(_plain_number, line[1:8]), *line[8:]]


@lru_cache
def _plain_number(field: str) -> str:
    if field.lstrip("-").isdecimal():
        return field
    return re.sub(r"^([\d.]+)E(?=[-+]?\d)", r"\1e", re.sub(r"^\+?(-?\d+)(\.0*)?$", r"\1", field))


def _read_plain(path: Path, timing: list[str], signals: list[list[str]]) -> RawRecord | None:
    """One whole file of 16-bit samples with every field stated, as in PTB-XL and MIMIC; else None.

    wfdb takes 10 ms to parse a header, which would be most of the time that preparing takes.
    """
    if len({tuple(line[:2]) for line in signals}) != 1 or any(len(line) != 9 for line in signals):
        return None
    scales = [found for line in signals if (found := _PLAIN_GAIN.fullmatch(line[2]))]
    numbers = [int(field) for field in timing[:2] if field.isdecimal() and int(field)]
    source = path.parent / Path(signals[0][0]).name
    if signals[0][1] != "16" or len(scales) != len(signals) or len(numbers) != 2 or not source.is_file():
        return None
    if source.stat().st_size != 2 * numbers[1] * len(signals):
        return None
    stored = np.ascontiguousarray(np.fromfile(source, "<i2").reshape(-1, len(signals)).T)
    gains, baselines = (np.array([[float(found[key])] for found in scales]) for key in ("gain", "baseline"))
    values = (stored - baselines) / gains
    values[stored == _MISSING_SAMPLE] = np.nan
    return RawRecord(values, numbers[0], [line[8] for line in signals], [found["unit"] for found in scales])


def _check_length(folder: Path, first: list[str], signals: list[list[str]]) -> None:
    """wfdb would report 16-bit files that end early as an array of the wrong shape."""
    formats = [found for line in signals if (found := re.fullmatch(r"16(?:x(\d+))?(\+\d+)?", line[1]))]
    if first[3:] and first[3].isdecimal() and len(formats) == len(signals):
        held = sum(file.stat().st_size for file in folder.glob("*.dat"))
        needed = 2 * int(first[3]) * sum(int(found[1] or 1) for found in formats)
        if held < needed:
            raise ValueError(f"its signal file is cut short, at {held} of {needed} bytes")


def _signal_file(header: Path, name: str) -> Path:
    source = header.resolve().with_name(name.replace("\\", "/").rsplit("/", 1)[-1])
    if source.is_file():
        return source
    # Headers written on Windows need not match the case of their files.
    if found := [file for file in source.parent.iterdir() if file.name.lower() == source.name.lower()]:
        return found[0]
    raise ValueError(f"its signal file {source.name} is missing")


def _resaved_matrix(source: Path, signals: list[list[str]]) -> np.ndarray | None:
    """The samples of a .mat file that does not hold them as 16 bits from byte 24 on, as its header says it does.

    The Challenges' own code reads these files as MATLAB does, so nobody notices when one is saved another way.
    """
    if source.suffix.lower() != ".mat" or any(line[1] not in ("16+24", "16x1+24") for line in signals):
        return None
    with source.open("rb") as file:
        start = file.read(24)
    # MATLAB 4: the type, the rows, the columns, whether complex, and the length of the name.
    if len(start) < 24 or (start[:8] == struct.pack("<2i", 30, len(signals)) and start[16:20] == struct.pack("<i", 4)):
        return None
    from sediff.formats import matlab

    stored = np.nan_to_num(matlab.read(source).signals, nan=_MISSING_SAMPLE)
    if len(stored) != len(signals) or (stored != stored.astype(np.int16)).any():
        raise ValueError(
            f"{source.name} does not hold the {len(signals)} signals of 16 bits that its header describes"
        )
    return stored


def _staged(path: Path, first: list[str], signals: list[list[str]], folder: Path) -> str:
    """Write a clean header into `folder`, beside links to the signal files."""
    staged = {name: f"signals{i}.dat" for i, name in enumerate(dict.fromkeys(line[0] for line in signals))}
    for name, link in staged.items():
        source = _signal_file(path, name)
        check_size(source)
        own = [line for line in signals if line[0] == name]
        if (stored := _resaved_matrix(source, own)) is not None:
            (folder / link).write_bytes(bytes(24) + stored.T.astype("<i2").tobytes())
            continue
        try:
            (folder / link).symlink_to(source)
        except OSError:
            shutil.copyfile(source, folder / link)
    lines = [first, *([staged[line[0]], *line[1:]] for line in signals)]
    (folder / "record.hea").write_text("".join(" ".join(line) + "\n" for line in lines), encoding="utf-8")
    return str(folder / "record")


def write(record: ECGRecord, path: Path) -> None:
    import wfdb

    leads = len(record.lead_names)
    wfdb.wrsamp(
        path.stem,
        fs=record.sampling_rate,
        units=["mV"] * leads,
        sig_name=list(record.lead_names),
        d_signal=microvolts(record).T,
        fmt=["16"] * leads,
        adc_gain=[1000.0] * leads,
        baseline=[0] * leads,
        comments=folded(record.comments, COMMENT_BYTES),
        write_dir=str(path.parent),
    )
    if found := marks(record):
        samples, symbols, notes, numbers = zip(*found, strict=True)
        wfdb.wrann(
            path.stem,
            "atr",
            np.array(samples),
            list(symbols),
            num=np.array(numbers) if any(numbers) else None,
            aux_note=list(notes) if any(notes) else None,
            fs=record.sampling_rate,
            write_dir=str(path.parent),
        )
