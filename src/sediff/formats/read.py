"""Reading an ECG from any supported file into the standard leads, in mV."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import numpy as np

from sediff.ecg.filters import resample
from sediff.ecg.gaps import resample_with_gaps
from sediff.ecg.record import ECGRecord
from sediff.formats.extras import MissingExtraError
from sediff.formats.limits import check_size, check_values
from sediff.formats.raw import ECGFileWarning, MissingOptionError, RawRecord
from sediff.formats.standardize import apply_gain, check_channels, settled_rate, standard_leads

# The module of each format. It is imported when it is needed, since some libraries are slow to load.
_COMMON = {".hea": "wfdb", ".edf": "edf", ".dcm": "dicom", ".npz": "numpy", ".npy": "numpy"}
_COMMON |= dict.fromkeys((".csv", ".tsv", ".txt"), "csv")
# These often lie beside a record of the same name, so a name without its extension means them last.
_OTHERS = {".bdf": "edf", ".dicom": "dicom", ".h5": "hdf5", ".hdf5": "hdf5"}
_OTHERS |= dict.fromkeys((".xml", ".scp", ".ecg"), "vendors")
_OTHERS |= {".mat": "matlab", ".xlsx": "csv", ".parquet": "parquet"}
_READERS = _COMMON | _OTHERS
_WITH_ROWS = ("numpy", "hdf5", "matlab", "parquet")

# Of the files that are each taken for a record when a folder is listed. The rest may belong to a header or be tables.
RECORD_SUFFIXES = tuple(suffix for suffix in _READERS if suffix not in (".mat", ".xlsx", ".parquet"))


def format_of(path: Path) -> str | None:
    """The module that reads a file. Archives give DICOM files no extension, or a UID for a name."""
    if found := _READERS.get(path.suffix.lower()):
        return found
    with path.open("rb") as file:
        start = file.read(1024)
    bare = start.startswith((b"\x02\0", b"\x08\0")) and b"1.2.840.10008." in start
    return "dicom" if bare or start[128:132] == b"DICM" else None


def split_row(path: str | Path) -> tuple[Path, int | None]:
    """ "exams.hdf5#17" is row 17 of that file."""
    found = re.fullmatch(r"(.+)#(\d+)", str(path))
    if found and _READERS.get(Path(found[1]).suffix.lower()) in _WITH_ROWS and not Path(path).exists():
        return Path(found[1]), int(found[2])
    return Path(path), None


def find_record(path: str | Path) -> Path:
    """The file that `path` means, with or without its extension; a WFDB signal file means its header."""
    path = Path(path).expanduser()
    if path.suffix.lower() in (".dat", ".mat", ".atr") and path.with_suffix(".hea").is_file():
        return path.with_suffix(".hea")
    if path.is_file() and format_of(path):
        return path
    for suffixes in (_COMMON, _OTHERS):
        for spell in (str.lower, str.upper):
            found = [file for suffix in suffixes if (file := Path(f"{path}{spell(suffix)}")).is_file()]
            if len(found) > 1 and found[0].suffix != ".hea":
                raise ValueError(f"{path} could be {' or '.join(file.name for file in found)}. Give the extension.")
            if found:
                return found[0]
    if path.exists():
        raise ValueError(f"{path} is not a record that sediff reads. The formats are {', '.join(_READERS)}.")
    raise FileNotFoundError(f"There is no record at {path}.")


@contextmanager
def errors_naming(file: Path) -> Iterator[None]:
    try:
        yield
    except MissingOptionError as error:
        raise MissingOptionError(f"{file}: {error}") from None
    except (OSError, MissingExtraError):
        raise
    # The format libraries raise whatever a damaged file happens to lead them to.
    except Exception as error:
        reason = str(error).removeprefix(f"Cannot read {file}: ").removeprefix(f"{file}, ").removeprefix(f"{file} ")
        raise ValueError(f"Cannot read {file}: {reason.rstrip('.')}.") from error


def read_raw(file: Path, row: int | None = None, gain: float | None = None) -> RawRecord:
    name = format_of(file)
    # These are read a record at a time, however many they hold.
    if name not in ("hdf5", "parquet") and not (file.suffix.lower() == ".npy" and row is not None):
        check_size(file)
    read = import_module(f"sediff.formats.{name}").read
    return read(file, gain) if name == "wfdb" else read(file, row) if name in _WITH_ROWS else read(file)


def read_ecg(
    path: str | Path,
    *,
    sampling_rate: float | None = None,
    source_rate: float | None = None,
    unit: str | None = None,
    leads: Sequence[str] | str | None = None,
    gain: float | None = None,
    partial: bool = False,
) -> ECGRecord:
    """Read a record as (12, samples) in mV, in the standard lead order.

    The formats are WFDB, EDF, DICOM, NumPy, MATLAB, CSV and xlsx; and, with `sediff[formats]`, HDF5, GE MUSE,
    Philips, HL7 aECG, SCP-ECG and ISHNE. Leads are picked by name, and missing limb leads are derived from any
    two. What looks wrong is reported as an `ECGFileWarning`. `source_rate`, `unit`, `leads` and `gain` say what a
    file does not, or overrule it.

    Args:
        path: With or without its extension. "exams.hdf5#17" is row 17 of a file of many records.
        sampling_rate: Resample to this rate, in Hz. By default the file's rate is kept.
        source_rate: The rate of the file's samples, in Hz.
        unit: Of the file's values: "V", "mV" or "uV".
        leads: The name of each of the file's channels, in order; or "standard" for I, II, III, aVR, aVL,
            aVF, V1-V6.
        gain: The stored units per mV, for a table or an array of counts, or where a WFDB header is wrong.
        partial: Also read a file that lacks leads, such as an Apple Watch's CSV. What it lacks is NaN.
    """
    for name, value in (("sampling_rate", sampling_rate), ("source_rate", source_rate), ("gain", gain)):
        if value is not None and not 0 < value < np.inf:
            raise MissingOptionError(f"`{name}` must be positive, not {value}.")
    path, row = split_row(path)
    file = find_record(path)
    with errors_naming(file):
        raw = read_raw(file, row, gain)
        check_channels(raw, partial)
        if gain is not None and format_of(file) != "wfdb" and apply_gain(raw, gain):
            unit = None
        rate = settled_rate(raw, source_rate, raw.notes)
        check_values(raw.signals.size * max(1, (sampling_rate or rate) / rate))
        signals = standard_leads(raw, leads, unit, raw.notes, partial)
    for note in raw.notes:
        warnings.warn(f"{file}: {note}.", ECGFileWarning, stacklevel=2)
    target = sampling_rate or rate
    signals = (resample_with_gaps if partial else resample)(signals, rate, target)
    return ECGRecord(signals, target, comments=tuple(raw.comments))
