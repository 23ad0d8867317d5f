"""MIDT-ECG's multi-resolution mel-spectrogram loss (its Eq. 1)."""

from functools import cache

import numpy as np
import torch
from torch import Tensor

_WINDOWS_S = (0.32, 0.64, 1.28)
_MAX_FREQUENCY_HZ = 50.0
# The mel scale bends at 700 Hz, which makes it a straight line over an ECG's band. Here it bends at this.
_KNEE_HZ = 7.0


@cache
def mel_filters(window: int, sampling_rate: float) -> np.ndarray:
    """Triangular filters (bands, window // 2 + 1) that each sum to 1. None is narrower than a bin, or empty."""
    bins, step = np.fft.rfftfreq(window, 1 / sampling_rate), sampling_rate / window
    top = min(_MAX_FREQUENCY_HZ, sampling_rate / 2)
    edges = _KNEE_HZ * np.expm1(np.linspace(0, np.log1p(top / _KNEE_HZ), max(3, int(top / step) // 2 + 2)))
    below, above = (np.maximum(gaps, step)[:, None] for gaps in (np.diff(edges)[:-1], np.diff(edges)[1:]))
    offsets = bins - edges[1:-1, None]
    filters = np.minimum(1 + offsets / below, 1 - offsets / above).clip(0)
    return filters / filters.sum(axis=1, keepdims=True)


def mel_loss(predicted: Tensor, target: Tensor, sampling_rate: float) -> Tensor:
    """The mean L1 distance of log mel spectrograms, for each record of (batch, leads, samples)."""
    both, distances = torch.stack([predicted, target]).float(), []
    for window in (round(seconds * sampling_rate) for seconds in _WINDOWS_S):
        frames = both.unfold(-1, window, window // 2) * torch.hann_window(window, device=both.device)
        magnitudes = torch.fft.rfft(frames, norm="forward").abs()
        spectra = torch.log(1e-3 + magnitudes @ both.new_tensor(mel_filters(window, sampling_rate)).T)
        distances.append((spectra[0] - spectra[1]).abs().flatten(1).mean(dim=1))
    return torch.stack(distances).mean(dim=0)
