"""Tables in memory: pandas DataFrames, `datasets` tables and Arrow tables. They are read by the rules for files."""

from collections.abc import Container, Mapping, Sequence
from typing import Any

from sediff.formats.tables import Table, column_key, meanings, named_columns


def is_frame(value: Any) -> bool:
    """Told by its attributes, since pandas and `datasets` are slow to import."""
    return hasattr(type(value), "column_names") or (hasattr(type(value), "iloc") and value.ndim == 2)


def read_named_frame(
    frame: Any, aliases: Mapping[str, Sequence[str]], required: Sequence[str]
) -> tuple[Table, dict[str, int]]:
    """As `read_named_table` does a file."""
    table = _as_table(frame, meaning := meanings(aliases))
    return named_columns(table, table.path, meaning, required)


def _as_table(frame: Any, keys: Container[str]) -> Table:
    """Only the columns with these `column_key`s are read. Others may hold signals, and are left empty."""
    if isinstance(frame, dict):
        raise TypeError(f"This is a dict of tables. Pick one of its splits: {', '.join(map(str, frame))}.")
    if not hasattr(frame, "__len__"):
        raise TypeError(f"A table must have a length, which this {type(frame).__name__} has not.")
    from_pandas = hasattr(type(frame), "iloc")
    names = list(frame.columns if from_pandas else frame.column_names)

    def cells(position: int) -> list[str]:
        if column_key(str(names[position])) not in keys:
            return [""] * len(frame)
        if from_pandas:
            column = frame.iloc[:, position].astype(object)
            values = column.where(column.notna(), None).tolist()
        else:
            pick = frame.select_columns if hasattr(frame, "select_columns") else frame.select
            column = pick([names[position]])
            values = (column.to_dict() if hasattr(column, "to_dict") else column.to_pydict())[names[position]]
        return ["" if value is None else str(value).strip() for value in values]

    rows = [list(row) for row in zip(*map(cells, range(len(names))), strict=True)]
    labels = list(frame.index if from_pandas else range(len(rows)))
    return Table("The table", list(map(str, names)), rows, labels, [], ".", "row")
