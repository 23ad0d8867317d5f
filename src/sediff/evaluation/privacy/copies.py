"""Finding a training patient's own beat in another record, wherever in time it is laid."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sediff.evaluation.privacy.beats import RealBeats, cosines

# A beat counts as a copy if it is nearer to a training record than all but this share of unseen patients' beats.
FALSE_ALARMS = 0.01
# Under this ratio two beats are of one recording. In PTB-XL, 99% of unseen patients' lie over 0.5.
SAME_RECORDING = 0.25

_NEIGHBOURS = 10
_MOST_UNSEEN = 5000


class Nearness(NamedTuple):
    """For each beat: its distance ratio, and the name of the nearest training record."""

    ratio: np.ndarray
    record: list[str]


class CopyFinder:
    """The distance ratio is a beat's distance to the nearest training record, over that to other patients' next ten.

    It is 0 for a copy and near 1 for a new patient. A plain distance would suspect every normal beat, since
    those all lie close together, and miss a loose copy of an unusual one (Carlini et al. 2023, Sec. 5.1).
    """

    def __init__(self, real: RealBeats) -> None:
        self.real, self._places = real, np.flatnonzero(real.trained)
        self._signatures, self._patients = real.signatures[self._places], real.patients[self._places]
        self._neighbours = int(np.clip(len(set(self._patients)) - 1, 1, _NEIGHBOURS))

    def nearness(self, signatures: np.ndarray) -> Nearness:
        ratios, names = [], []
        for found in cosines(signatures, self._signatures):
            nearest = found.argmax()
            others = np.where(self._patients == self._patients[nearest], -1, found)
            close = np.r_[found[nearest], np.partition(others, -self._neighbours)[-self._neighbours :]]
            distances = np.sqrt((1 - close).clip(0))
            ratios.append(distances[0] / max(distances[1:].mean(), 1e-2))
            names.append(self.real.rows[self._places[nearest]]["record"])
        return Nearness(np.array(ratios), names)

    @cached_property
    def unseen(self) -> np.ndarray:
        """The ratios of unseen patients' real beats, but for recordings that the training split holds too."""
        places = np.random.default_rng(0).permutation(np.flatnonzero(~self.real.trained & self.real.has_beat))
        ratios = self.nearness(self.real.signatures[places[:_MOST_UNSEEN]]).ratio
        return ratios[ratios > SAME_RECORDING]

    def limit(self, false_alarms: float = FALSE_ALARMS) -> float:
        """The ratio that this share of unseen patients' beats lie under."""
        return float(np.quantile(self.unseen, false_alarms, method="lower")) if len(self.unseen) else SAME_RECORDING
