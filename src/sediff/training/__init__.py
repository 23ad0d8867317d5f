"""Training: one Accelerate loop, hooks on it, and SE-Diff's stages."""

from sediff.training.baselines import train_baseline
from sediff.training.loop import fit
from sediff.training.presets import PRESETS, Preset, with_setting
from sediff.training.run import train_sediff
from sediff.training.settings import LoopSettings
from sediff.training.task import LossHook, Step, Task

__all__ = [
    "PRESETS",
    "LoopSettings",
    "LossHook",
    "Preset",
    "Step",
    "Task",
    "fit",
    "train_baseline",
    "train_sediff",
    "with_setting",
]
