"""One lead as a number to a line, under lines of "name,value": the CSV files that Apple Health exports from a watch.

The names are in the phone's language, so lines are known by their values. Apple does not quote a decimal comma. The
lines that give a name, a birth date and the time are not read.
"""

import re

import numpy as np

from sediff.formats.raw import RawRecord, parse_lead, parse_unit, split_unit

_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?|nan", re.IGNORECASE)
_RATE = re.compile(r"(\d+(?:[.,]\d+)?)\s*(?:hz|h[ea]r[tc]\w*|гц|герц\w*|ヘルツ|赫兹|赫茲|헤르츠)", re.IGNORECASE)
_FIRST_LEAD = re.compile(r"(\w+ )?I( \w+)?|[^\x00-\x7f]+ ?I ?[^\x00-\x7f]*|I ?[^\x00-\x7f]+")
_HEADER_LINES = 40


def _bare(text: str) -> str:
    """A spreadsheet adds quotes, and empty cells at the end."""
    return " ".join(text.replace('"', "").replace("−", "-").replace("\t", ";").split()).rstrip(",; ")


def read_column(text: str) -> RawRecord | None:
    """None if the text is not one column of numbers."""
    head = list(map(_bare, text.split("\n", 5 * _HEADER_LINES)[: 5 * _HEADER_LINES]))
    numbers = [place for place, line in enumerate(head) if _NUMBER.fullmatch(line)]
    if len(numbers) <= max(1, len(head) / 3):
        return None
    lines = [_bare(line) for line in text.rstrip().split("\n")]
    while not lines[-1]:
        lines.pop()
    values = np.full(len(lines) - numbers[0], np.nan)
    for place, line in enumerate(lines[numbers[0] :]):
        if line and not _NUMBER.fullmatch(line):
            raise ValueError(f"line {numbers[0] + place + 1} is not one number, as the lines before it are")
        values[place] = float(line.replace(",", ".") or "nan")
    # Some tools end every line twice.
    values = values[::2] if np.isnan(values[1::2]).all() else values
    said = [re.split(r"[,;] ?", line, maxsplit=1)[-1] for line in lines[: numbers[0]] if line]
    rate = next((float(found[1].replace(",", ".")) for each in said if (found := _RATE.fullmatch(each))), None)
    # The lead and the unit are the last lines, after any that hold a person's name.
    name = next((each for each in said[-3:] if parse_lead(each)), None)
    name = name or next(("I" for each in said[-3:] if _FIRST_LEAD.fullmatch(each)), None)
    unit = next((each for each in said[-3:] if parse_unit(each)), None) or (split_unit(name)[1] if name else None)
    return RawRecord(values[None], rate, [name] if name else None, [unit])
