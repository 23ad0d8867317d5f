"""Training: one Accelerate loop, hooks on it, and SE-Diff's stages."""

from typing import TYPE_CHECKING, Any

from sediff.training.loop.fitting import fit
from sediff.training.loop.settings import LoopSettings
from sediff.training.loop.task import LossHook, Step, Task
from sediff.training.presets import PRESETS, Preset, with_setting
from sediff.training.private.run import train_private
from sediff.training.private.settings import PrivateSettings
from sediff.training.run import train_sediff

__all__ = [
    "PRESETS",
    "LoopSettings",
    "LossHook",
    "Preset",
    "PrivateSettings",
    "Step",
    "Task",
    "fit",
    "train_baseline",
    "train_private",
    "train_sediff",
    "with_setting",
]

if TYPE_CHECKING:
    from sediff.baselines.run import train_baseline


def __getattr__(name: str) -> Any:
    # On first use, since the baselines are built on this package.
    if name != "train_baseline":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from sediff.baselines.run import train_baseline

    return train_baseline
