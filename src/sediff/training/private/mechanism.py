"""DP-SGD (Abadi et al. 2016) over patients. Opacus clips the gradients and accounts for the steps."""

import math
import warnings
from functools import cache
from typing import Any

import numpy as np
import torch
from opacus import GradSampleModule
from opacus.accountants.utils import get_noise_multiplier
from opacus.optimizers import DPOptimizer

from sediff.training.private import randomness
from sediff.training.private.adapters import Adapters
from sediff.training.private.patients import Patients
from sediff.training.private.settings import PrivateSettings

_PATIENTS_AT_ONCE = 32


@cache
def noise_multiplier(settings: PrivateSettings) -> float:
    """The noise, over the clipping norm, with which all the steps together stay within epsilon and delta."""
    if math.isinf(settings.epsilon):
        return 0.0
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # Its search passes through noise far from the answer, for which its first estimate is loose.
        warnings.filterwarnings("ignore", "Optimal order is the")
        return float(
            get_noise_multiplier(
                target_epsilon=settings.epsilon,
                target_delta=settings.delta,
                sample_rate=settings.sample_rate,
                steps=settings.steps,
                accountant="prv",
                epsilon_tolerance=0.005 * settings.epsilon,
                # The accountant adds its own error to epsilon, so a coarser grid stays on the safe side.
                eps_error=0.01 * settings.epsilon,
            )
        )


class _SecretNoise(DPOptimizer):
    """Opacus would draw it from torch's generator, whose seed has 32 bits."""

    def add_noise(self) -> None:
        for weights in self.params:
            noise = self.noise_multiplier * self.max_grad_norm * randomness.normal(weights.numel())
            weights.grad = (weights.summed_grad + torch.from_numpy(noise).view_as(weights)).float()


class Mechanism:
    """All that leaves a step is the noised sum of the patients' clipped gradients, which Adam is given."""

    def __init__(self, adapters: Adapters, patients: Patients, settings: PrivateSettings, multiplier: float) -> None:
        self.patients, self.settings = patients, settings
        self.weights: list[Any] = [each for each in adapters.parameters() if each.requires_grad]
        self._per_patient = GradSampleModule(adapters, loss_reduction="sum")
        self.adam = torch.optim.Adam(self.weights, settings.learning_rate, betas=(0.8, 0.99))
        # A sum, since a mean would divide by the number of patients. Adam does not mind the scale.
        self.optimizer = _SecretNoise(
            self.adam,
            noise_multiplier=multiplier,
            max_grad_norm=settings.max_grad_norm,
            expected_batch_size=None,
            loss_reduction="sum",
        )

    def step(self, done: int) -> None:
        """The step after `done` others."""
        settings, rng = self.settings, randomness.unseeded()
        self.optimizer.zero_grad()
        sampled = np.flatnonzero(randomness.uniform(len(self.patients)) < settings.sample_rate).tolist()
        for start in range(0, len(sampled), _PATIENTS_AT_ONCE):
            with warnings.catch_warnings():
                # The first adapter's input needs no gradient, and its hook reads only the output's.
                warnings.filterwarnings("ignore", "Full backward hook is firing")
                self.patients.losses(sampled[start : start + _PATIENTS_AT_ONCE], settings.draws, rng).sum().backward()
            for weights in self.weights:
                # One NaN would pass the clipping, and show in the result that its patient was there.
                weights.grad_sample.nan_to_num_(0, 0, 0)
            self.optimizer.signal_skip_step()
            self.optimizer.step()
            self.optimizer.zero_grad()
        # A step that sampled nobody gets its noise like any other.
        for weights in self.weights:
            weights.grad_sample = weights.new_zeros(1, *weights.shape)
        self.adam.param_groups[0]["lr"] = settings.learning_rate * (1 - done / settings.steps)
        self.optimizer.step()
