"""The convolutional networks that read an excerpt of an ECG, and reading a whole record with one."""

import itertools
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn
from tqdm.auto import tqdm

from sediff.ecg.leads import LEAD_NAMES
from sediff.models.layers import RowConv, as_row


def _conv(inputs: int, outputs: int, kernel: int, stride: int = 1) -> list[nn.Module]:
    return [RowConv(inputs, outputs, kernel, stride, kernel // 2, bias=False), nn.BatchNorm2d(outputs)]


class _Residual(nn.Module):
    """`convolutions` are (outputs, kernel, stride). The shortcut pools before it projects, as XResNet's does."""

    def __init__(self, inputs: int, *convolutions: tuple[int, int, int]) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        width = inputs
        for outputs, kernel, stride in convolutions:
            layers += [*_conv(width, outputs, kernel, stride), nn.ReLU(inplace=True)]
            width = outputs
        self.branch = nn.Sequential(*layers[:-1])
        nn.init.zeros_(self.branch[-1].get_parameter("weight"))
        pool = [nn.AvgPool2d((1, 2), ceil_mode=True)] * any(stride > 1 for _, _, stride in convolutions)
        self.shortcut = nn.Sequential(*pool, *(_conv(inputs, width, 1) if inputs != width else []))

    def forward(self, hidden: Tensor) -> Tensor:
        return torch.relu(self.branch(hidden) + self.shortcut(hidden))


def _small() -> tuple[list[nn.Module], int]:
    widths = (48, 64, 96, 128, 128)
    stem = [*_conv(len(LEAD_NAMES), widths[0], 7, 2), nn.ReLU(inplace=True)]
    blocks = [_Residual(a, (b, 5, 2), (b, 5, 1)) for a, b in itertools.pairwise(widths)]
    return [*stem, *blocks], widths[-1]


def _xresnet1d50() -> tuple[list[nn.Module], int]:
    """SSSD-ECG Appendix B: stages of 3, 4, 6 and 3 bottlenecks with an expansion of 4."""
    layers: list[nn.Module] = []
    for inputs, outputs, stride in ((len(LEAD_NAMES), 32, 2), (32, 32, 1), (32, 64, 1)):
        layers += [*_conv(inputs, outputs, 5, stride), nn.ReLU(inplace=True)]
    layers.append(nn.MaxPool2d((1, 3), (1, 2), (0, 1)))
    for stage, depth in enumerate((3, 4, 6, 3)):
        for index in range(depth):
            stride = 2 if stage and not index else 1
            layers.append(_Residual(256 if stage or index else 64, (64, 1, 1), (64, 5, stride), (256, 1, 1)))
    return layers, 256


ARCHITECTURES = {"small": _small, "xresnet1d50": _xresnet1d50}


class Backbone(nn.Module):
    """(batch, 12, samples) to (batch, features)."""

    def __init__(self, architecture: str, features: int) -> None:
        super().__init__()
        if architecture not in ARCHITECTURES:
            raise ValueError(f"There is no architecture {architecture!r}. There are {', '.join(ARCHITECTURES)}.")
        layers, width = ARCHITECTURES[architecture]()
        self.layers = nn.Sequential(*layers)
        self.head = nn.Sequential(
            nn.BatchNorm1d(2 * width), nn.Dropout(0.1), nn.Linear(2 * width, features), nn.SiLU()
        )

    def forward(self, signals: Tensor) -> Tensor:
        hidden = self.layers(as_row(4 * signals))[:, :, 0]
        return self.head(torch.cat([hidden.mean(dim=-1), hidden.amax(dim=-1)], dim=1))


def random_crops(signals: np.ndarray, chosen: np.ndarray, length: int, rng: np.random.Generator) -> Tensor:
    starts = rng.integers(signals.shape[-1] - length + 1, size=len(chosen))
    crops = [signals[index, :, start : start + length] for index, start in zip(chosen, starts, strict=True)]
    return torch.from_numpy(np.stack(crops))


@torch.no_grad()
def mean_over_crops(read: Callable[[Tensor], Tensor], signals: np.ndarray, length: int, like: Tensor) -> np.ndarray:
    """The mean of `read` over crops that overlap by half: seven of 2.5 s in a 10 s record."""
    means = []
    for start in tqdm(range(0, len(signals), 32), "reading ECGs", delay=3, leave=False, unit_scale=32):
        crops = torch.from_numpy(signals[start : start + 32]).to(like).unfold(-1, length, length // 2)
        crops = crops.transpose(1, 2)
        means.append(read(crops.flatten(0, 1)).unflatten(0, crops.shape[:2]).mean(dim=1).float().cpu())
    return torch.cat(means).numpy()
