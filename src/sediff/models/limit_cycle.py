"""The simulator's limit cycle as an input of the denoiser."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sediff.ecg.beats import Beats

# The limit cycle is sampled at this rate, whatever the signal's.
CYCLE_RATE = 100
CYCLE_FEATURES = 8


def limit_cycle(records: Sequence[Beats], samples: int) -> Tensor:
    """Where each sample lies between two beats, as float32 (batch, 4, samples).

    The rows are the seconds since the last R peak and until the next, and whether each of those two
    beats is ectopic. Outside the given beats, the rhythm goes on at its median interval.
    """
    now = np.arange(samples) / CYCLE_RATE
    cycles = np.empty((len(records), 4, samples), dtype=np.float32)
    for cycle, beats in zip(cycles, records, strict=True):
        every = beats.continued(samples / CYCLE_RATE)
        times, ectopic = every.times, every.ectopic
        following = np.searchsorted(times, now, side="right")
        cycle[:] = (now - times[following - 1], times[following] - now, ectopic[following - 1], ectopic[following])
    return torch.from_numpy(cycles)


def cycle_features(cycle: Tensor) -> Tensor:
    """(batch, 8, samples): the phase (x, y) of Eq. 4, the two times, the beats' kinds and a pulse at R."""
    since, until, last_ectopic, next_ectopic = cycle.unbind(dim=1)
    phase = 2 * math.pi * since / (since + until)
    pulse = torch.exp(-0.5 * (torch.minimum(since, until) / 0.02).square().clamp(max=30))
    signed = pulse * torch.where(since < until, since, -until) / 0.02
    times = [since.clamp(max=2), until.clamp(max=2)]
    return torch.stack([phase.cos(), phase.sin(), *times, last_ectopic, next_ectopic, 2 * pulse, 2 * signed], 1)
