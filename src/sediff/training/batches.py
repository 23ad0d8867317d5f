"""Drawing training examples from a prepared dataset."""

from collections import Counter

import numpy as np
import torch
from torch import Tensor

from sediff.data.schema import Records
from sediff.ecg.beats import Beats
from sediff.ecg.filters import remove_baseline, resample

_CACHE_BYTES = 2 * 2**30


def filtered_signals(records: Records, sampling_rate: int) -> np.ndarray:
    """What the networks are trained on: (records, 12, samples) without baseline wander."""
    return remove_baseline(resample(records.signals(), records.sampling_rate, sampling_rate), sampling_rate)


class RecordSampler:
    """Draws records of the training or the validation split of one dataset.

    With `max_boost` above 1, a training record is drawn more often the rarer its rarest label is, up to
    that factor. The labels are part of the condition, so this moves effort without biasing the model.
    """

    def __init__(self, train: Records, validation: Records, max_boost: float = 1.0) -> None:
        self.train, self.validation = train, validation
        counts = Counter(label for row in train.rows for label in row["labels"])
        rarest = [min((counts[label] for label in row["labels"]), default=len(train)) for row in train.rows]
        weights = np.sqrt(0.1 * len(train) / np.array(rarest)).clip(1.0, max_boost)
        self._cumulative = np.cumsum(weights / weights.sum())
        self._filtered: dict[tuple[int, int], np.ndarray] = {}

    def draw(self, size: int, rng: np.random.Generator, validation: bool = False) -> Records:
        if validation:
            return self.validation.take(rng.integers(len(self.validation), size=size))
        return self.train.take(np.searchsorted(self._cumulative[:-1], rng.random(size)))

    def crops(
        self, records: Records, sampling_rate: int, duration_s: float, rng: np.random.Generator
    ) -> tuple[Tensor, list[Beats]]:
        """A random excerpt of each record, filtered, as (records, 12, samples); and its beats."""
        signals = self._signals(records, sampling_rate)
        length = min(round(duration_s * sampling_rate), signals[0].shape[-1])
        starts = rng.integers(signals[0].shape[-1] - length + 1, size=len(records))
        crops = np.stack([x[:, start : start + length] for x, start in zip(signals, starts, strict=True)])
        beats = [
            beats.window(start / sampling_rate, length / sampling_rate)
            for beats, start in zip(records.beats(), starts, strict=True)
        ]
        return torch.from_numpy(crops), beats

    def _signals(self, records: Records, sampling_rate: int) -> list[np.ndarray]:
        keys = [(int(position), sampling_rate) for position in records.positions]
        missing = [index for index, key in enumerate(keys) if key not in self._filtered]
        fresh = {}
        if missing:
            filtered = filtered_signals(records.take(missing), sampling_rate)
            fresh = {keys[index]: signals for index, signals in zip(missing, filtered, strict=True)}
            if len(self._filtered) * filtered[0].nbytes < _CACHE_BYTES:
                self._filtered.update(fresh)
        return [fresh[key] if key in fresh else self._filtered[key] for key in keys]
