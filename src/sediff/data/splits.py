"""Patient-level splits."""

import hashlib
from collections.abc import Sequence
from typing import Any

from sediff.data.schema import SPLITS, split_of_fold

_DEALING_ORDER = (1, 9, 10, 2, 3, 4, 5, 6, 7, 8)


def _hash(patient: str) -> int:
    return int.from_bytes(hashlib.sha256(patient.encode()).digest()[:8])


def assign_folds(rows: Sequence[dict[str, Any]]) -> list[int]:
    """Each row's own fold or, where it has none, one from a hash of its patient.

    A patient then keeps the fold as the corpus grows. A corpus so small that a split would be empty is
    dealt out in turn instead.
    """
    hashed = {row["patient"]: _hash(row["patient"]) % 10 + 1 for row in rows if row["fold"] is None}
    if len(set(map(split_of_fold, hashed.values()))) < len(SPLITS):
        hashed = {patient: _DEALING_ORDER[i % 10] for i, patient in enumerate(sorted(hashed, key=_hash))}
    folds = [row["fold"] or hashed[row["patient"]] for row in rows]
    splits: dict[str, str] = {}
    for row, split in zip(rows, map(split_of_fold, folds), strict=True):
        if splits.setdefault(row["patient"], split) != split:
            raise ValueError(
                f"Patient {row['patient']!r} is in both the {splits[row['patient']]} and the {split} split."
            )
    return folds
