"""The real records of an evaluation: those that are scored, and those that the generator was trained on."""

from dataclasses import dataclass, replace
from pathlib import Path

from sediff.data.schema import Records, load_prepared
from sediff.evaluation.sets import Row

SPLITS = ("test", "validation", "all")


@dataclass(frozen=True)
class Corpora:
    """
    Attributes:
        scored: The dataset that is scored against. If all of it is, every record counts as of its test split.
        split: Its part that is scored: "test" or "validation".
        known: The dataset that the generator was trained on; None if it was not given.
    """

    scored: Records
    split: str
    known: Records | None

    @classmethod
    def open(cls, data: str | Path, split: str, train_data: str | Path | None = None) -> "Corpora":
        every = Records.of(load_prepared(data))
        if train_data is None or Path(train_data).resolve() == Path(data).resolve():
            if split == "all" and train_data is not None:
                raise ValueError('Split "all" is for a corpus that the generator never saw, and this is `train_data`.')
            known = None if split == "all" else every
        else:
            known = Records.of(load_prepared(train_data))
        if split == "all":
            return cls(replace(every, rows=[row | {"split": "test"} for row in every.rows]), "test", known)
        return cls(every, split, known)

    @property
    def tested(self) -> Records:
        return self.scored.split(self.split)

    @property
    def train(self) -> Records:
        return self.scored.take([]) if self.known is None else self.known.split("train")

    @property
    def other_held_out(self) -> Records:
        """For an experiment's own choices."""
        if self.known is None:
            return self.scored.take([])
        return self.known.split("test" if self.known is self.scored and self.split != "test" else "validation")

    def rows(self) -> list[Row]:
        """Every record that another generator can make one for, under a name of its own."""
        if self.known is None or self.known is self.scored:
            return self.scored.rows
        if twice := {row["record"] for row in self.known.rows} & {row["record"] for row in self.tested.rows}:
            raise ValueError(f"Both datasets have a record {min(twice)!r}, so a file could be meant for either.")
        return [*self.tested.rows, *self.known.rows]

    def check_sizes(self, fewest: int) -> None:
        if len(self.tested) < fewest:
            whole = f' It has {len(self.scored)} in all: if the generator saw none, pass split="all" (--split all).'
            raise ValueError(
                f"The dataset has {len(self.tested)} {self.split} records, and evaluation needs {fewest}."
                + whole * (len(self.scored) >= fewest)
            )
        if self.known is not None and len(self.train) < fewest:
            raise ValueError(
                f"There are {len(self.train)} train records, and evaluation needs {fewest}. For a corpus that the "
                'generator never saw, pass split="all" (--split all).'
            )
