"""Tables, as spreadsheets and people save them. Every table that a user writes comes through here."""

import codecs
import csv
import gzip
import io
import itertools
import math
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sediff.formats.limits import MAX_CELL_CHARACTERS, MAX_FILE_BYTES, check_size
from sediff.formats.workbooks import is_workbook, read_sheets

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_SEARCH_ROWS = 60
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "unknown", "-", "?"}
_HIGH_BYTES = re.compile(rb"[\x80-\xff]{5}")
_SPACING = re.compile(r"(?<=[\d+-])[\s'](?=\d)")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else Windows-1252."""
    check_size(path, limit=limit)
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(limit + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"{path} is a damaged gzip file ({error}).") from None
        check_size(path, len(raw), limit)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is an archive or a kind of workbook that is not read. Save it as CSV or .xlsx.")
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line} is not UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"{path}, line {line} holds a NUL character, so the file is damaged or is not text.")
    return re.sub(r"\r+\n?", "\n", text)


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if raw[:200].count(0) > len(raw[:200]) / 5:
        return "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    # Windows-1252 would decode damaged UTF-8, or another script's code page, into nonsense. In its own texts,
    # accented letters stand among plain ones.
    return "cp1252" if raw.decode("utf-8", "ignore").isascii() and not _HIGH_BYTES.search(raw) else "utf-8"


@dataclass(frozen=True)
class Table:
    """Cells are stripped text. `lines` holds each row's line number, and `preamble` the lines above.

    A table in memory has a name for its `path`, and its rows' labels for `lines`.
    """

    path: Path | str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    preamble: list[str]
    # Where the kind of file settles it.
    decimal_mark: str = ""
    counted_in: str = "line"

    def where(self, row: int) -> str:
        return f"{self.path}, {self.counted_in} {self.lines[row]}"

    def numbers(self, columns: Sequence[int]) -> list[list[float]]:
        """Those columns of each row, with NaN where a cell is empty. The cells decide the decimal mark."""
        cells = [[_bare(row[column]) for column in columns] for row in self.rows]
        every = [cell for row in cells for cell in row]
        decimal = {mark for mark in ",." if any(_ends_in_fraction(cell, mark) for cell in every)}
        decimal |= set(self.decimal_mark)
        values = []
        for index, row in enumerate(cells):
            try:
                values.append([_number(cell, decimal) for cell in row])
            except ValueError as error:
                raise ValueError(f"{self.where(index)}: {error}") from None
        return values


def plain(text: str) -> str:
    """With full-width letters, decomposed accents and unusual spaces in their ordinary form."""
    return unicodedata.normalize("NFKC", text)


def identifier(cell: str) -> str:
    """Spreadsheets and pandas write the id 12 as 12.0."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", plain(cell))


def _bare(number: str) -> str:
    return _SPACING.sub("", plain(number).replace("−", "-")) if number.strip("0123456789+-.,") else number


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def _ends_in_fraction(cell: str, mark: str) -> bool:
    return mark in cell and cell.rfind(mark) == max(map(cell.rfind, ",.")) and not _GROUPED[mark].fullmatch(cell)


def _number(cell: str, decimal_marks: set[str]) -> float:
    if is_missing(cell):
        return math.nan
    digits = cell
    for mark in ",.":
        if mark in digits and mark not in decimal_marks:
            if not decimal_marks:
                raise ValueError(f"{cell!r} could be a fraction or thousands. Save without thousands separators.")
            digits = digits.replace(mark, "")
    try:
        value = float(digits.replace(",", "."))
    except ValueError:
        value = math.inf
    if math.isinf(value) or "_" in cell:
        raise ValueError(f"{cell!r} is not a number.")
    return value


def read_table(path: Path, header_score: Callable[[list[str]], int], headerless: bool = False) -> Table | None:
    """Find the delimiter and the header row that `header_score` rates highest; None if it rates all 0.

    With `headerless`, the row found is the first row of data.
    """
    if is_workbook(path):
        return _read_workbook(path, header_score, headerless)
    text = read_text(path)
    best = (0, ",", 0)
    for delimiter in _DELIMITERS:
        for index, (_, cells) in zip(range(_HEADER_SEARCH_ROWS), _rows(text, delimiter), strict=False):
            if (score := header_score(cells)) > best[0]:
                best = (score, delimiter, index)
    score, delimiter, start = best
    if not score:
        return None
    try:
        (first_line, header), *rows = list(_rows(text, delimiter, strict=True))[start:]
    except csv.Error as error:
        if "field limit" in str(error):
            raise ValueError(f"{path} has a cell of more than {MAX_CELL_CHARACTERS} characters.") from None
        raise ValueError(f"{path} has an unclosed or stray quotation mark ({error}).") from None
    if headerless:
        rows.insert(0, (first_line, header))
    # Repeated headers come from joining files.
    rows = [(line, cells) for line, cells in rows if headerless or cells != header]
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise ValueError(
                f"{path}, line {line} has {len(cells)} cells under {len(header)} columns. "
                f"Put quotation marks around a cell that holds {delimiter!r}."
            )
    padded = [(cells + [""] * len(header))[: len(header)] for _, cells in rows]
    preamble = [line.strip("# \t") for line in text.split("\n")[: first_line - 1] if line.strip("# \t,;")]
    return Table(path, header, padded, [line for line, _ in rows], preamble)


def _read_workbook(path: Path, header_score: Callable[[list[str]], int], headerless: bool) -> Table | None:
    sheets = read_sheets(path)
    scores = {name: [header_score(cells) for _, cells in rows[:_HEADER_SEARCH_ROWS]] for name, rows in sheets.items()}
    if not (best := max(itertools.chain([0], *scores.values()))):
        return None
    name, *rivals = (name for name in sheets if best in scores[name])
    if rivals:
        raise ValueError(f"{path} has such a table on each of the sheets {', '.join([name, *rivals])}. Keep one.")
    start, width = scores[name].index(best), max(len(cells) for _, cells in sheets[name])
    padded = [(line, cells + [""] * (width - len(cells))) for line, cells in sheets[name][start:]]
    header = list(padded[0][1])
    rows = [(line, cells) for line, cells in padded if headerless or cells != header]
    preamble = [" ".join(filter(None, cells)) for _, cells in sheets[name][:start]]
    return Table(path, header, [cells for _, cells in rows], [line for line, _ in rows], preamble, ".")


def _rows(text: str, delimiter: str, strict: bool = False) -> Iterable[tuple[int, list[str]]]:
    """The rows that are not empty, with the line that each starts on."""
    # Comment lines above the table may hold any quotation marks. A comment that lists columns is a header.
    head = re.match(r"(?:(?:#.*: .*)?\n)*", text)
    skipped = head[0].count("\n") if head else 0
    body = text[head.end() :] if head else text
    if strict and body.count('"') % 2 and re.search(rf'(^|{re.escape(delimiter)}) *"[^"]*\Z', body, re.MULTILINE):
        raise csv.Error("a quoted cell runs to the end of the file")
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            stripped = [cell.strip().strip("\u200b\ufeff") for cell in cells]
            if any(stripped):
                yield skipped + line, stripped
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            raise


def column_key(name: str) -> str:
    """A column's name without case, punctuation or a bracketed unit: "Heart Rate (bpm)" is "heartrate"."""
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[].*?[)\]]", "", plain(name).casefold()))


def read_named_table(
    path: Path, aliases: Mapping[str, Sequence[str]], required: Sequence[str]
) -> tuple[Table, dict[str, int]]:
    """A table, and the position of each of its columns that goes by a name in `aliases`."""
    meaning = meanings(aliases)

    def known(cells: list[str]) -> int:
        return len({meaning[key] for key in map(column_key, cells) if key in meaning})

    return named_columns(read_table(path, known), path, meaning, required)


def meanings(aliases: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """The name that each `column_key` stands for."""
    return {column_key(alias): name for name, others in aliases.items() for alias in (name, *others)}


def named_columns(
    table: Table | None, path: Path | str, meaning: Mapping[str, str], required: Sequence[str]
) -> tuple[Table, dict[str, int]]:
    columns: dict[str, int] = {}
    for position, cell in enumerate(table.header if table else []):
        if name := meaning.get(column_key(cell)):
            if table and name in columns:
                raise ValueError(
                    f"{path}: both {table.header[columns[name]]!r} and {cell!r} could be `{name}`. Rename one."
                )
            columns[name] = position
    missing = [name for name in required if name not in columns]
    if table is None or missing:
        found = f" Its columns are {', '.join(table.header)}." if table else ""
        raise ValueError(f"{path} has no column {' or '.join(f'`{name}`' for name in missing)}.{found}")
    return table, columns


def write_table(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """As CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        for row in itertools.chain([header], rows):
            writer.writerow(f"'{c}" if isinstance(c, str) and c.lstrip().startswith(tuple("=+-@")) else c for c in row)
