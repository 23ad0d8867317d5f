"""The arguments of examples/train_sediff.py."""

import argparse
import json
from collections.abc import Sequence

from sediff.training.presets import DEMO_STEPS, LOOP_STAGES, PRESETS, Preset, with_setting
from sediff.training.run import STAGES


def parse_arguments(argv: Sequence[str] | None = None) -> argparse.Namespace:
    """The command line, with `preset` turned into a `Preset` that has the changes asked for."""
    parser = argparse.ArgumentParser(description="Train SE-Diff. Run the same command again to resume.")
    add = parser.add_argument
    add("--data", metavar="DIR", help="from `sediff prepare`; without it, a demonstration on simulated records")
    add("--out", metavar="DIR", help="for the pipeline and its logs (default: runs/sediff, or runs/demo)")
    add("--preset", choices=PRESETS, default="default")
    add("--stages", nargs="+", choices=STAGES, help="default: all; with --init-from, rhythm and denoiser")
    add("--init-from", metavar="MODEL", help="a pipeline to fine-tune, such as sediff-ptbxl")
    add("--text-encoder", metavar="NAME", help="a frozen transformers encoder (folder or Hub id), or openai:MODEL")
    add("--max-minutes", type=float, help="a wall-clock budget, shared by the stages that are run")
    add("--mixed-precision", choices=["no", "fp16", "bf16"], help="default: accelerate's configuration")
    add("--seed", type=int, default=0)
    add("--set", nargs="+", action="extend", default=[], metavar="NAME=VALUE", help="as in denoiser.max_steps=5000")
    arguments = parser.parse_args(argv)
    arguments.out = arguments.out or ("runs/sediff" if arguments.data else "runs/demo")
    try:
        arguments.preset = _preset(arguments)
    except ValueError as error:
        parser.error(str(error))
    return arguments


def _preset(arguments: argparse.Namespace) -> Preset:
    preset = PRESETS[arguments.preset]
    if not arguments.data:
        for stage, steps in DEMO_STEPS.items():
            preset = with_setting(preset, f"{stage}.max_steps", steps)
    if arguments.max_minutes is not None:
        asked = arguments.stages or (("rhythm", "denoiser") if arguments.init_from else LOOP_STAGES)
        shares = {stage: share for stage, share in zip(LOOP_STAGES, (10, 8, 5, 77), strict=True) if stage in asked}
        for stage, share in shares.items():
            preset = with_setting(preset, f"{stage}.max_minutes", arguments.max_minutes * share / sum(shares.values()))
    for setting in arguments.set:
        path, equals, text = setting.partition("=")
        if not equals:
            raise ValueError(f"--set takes NAME=VALUE, not {setting!r}.")
        try:
            value = json.loads(text)
        except ValueError:
            value = text
        preset = with_setting(preset, path, value)
    return preset
