"""The arguments of examples/train_sediff.py."""

import argparse
from collections.abc import Sequence

from sediff.cli.runs import add_run_options, parse_run
from sediff.training.presets import DEMO_STEPS, LOOP_STAGES, PRESETS, Preset, with_max_steps, with_setting
from sediff.training.run import FINE_TUNED
from sediff.training.stages.results import STAGES


def parse_arguments(argv: Sequence[str] | None = None) -> argparse.Namespace:
    """The command line, with `preset` turned into a `Preset` that has the changes asked for."""
    parser = argparse.ArgumentParser(description="Train SE-Diff. Run the same command again to resume.")
    add = parser.add_argument
    add("--data", metavar="DIR", help="from `sediff prepare`; without it, a demonstration on simulated records")
    add("--out", metavar="DIR", help="for the pipeline and its logs (default: runs/sediff, or runs/demo)")
    add("--preset", choices=PRESETS, default="default")
    add("--stages", nargs="+", choices=STAGES, help="default: all; with --init-from, rhythm, prior and denoiser")
    add("--init-from", metavar="MODEL", help="a pipeline to fine-tune, such as sediff-ptbxl")
    add("--text-encoder", metavar="NAME", help="a frozen transformers encoder (folder or Hub id), or openai:MODEL")
    add("--wideband-data", metavar="DIR", help="the records prepared at a higher rate, for the wideband decoder")
    add("--max-steps", type=int, metavar="N", help="the most steps that any stage takes, to try a run out")
    add("--max-minutes", type=float, help="a wall-clock budget, shared by the stages that are run")
    add_run_options(parser, "denoiser.max_steps=5000")
    arguments = parse_run(parser, argv, _preset)
    arguments.out = arguments.out or ("runs/sediff" if arguments.data else "runs/demo")
    return arguments


def _preset(arguments: argparse.Namespace) -> Preset:
    preset = PRESETS[arguments.preset]
    if not arguments.data:
        for stage, steps in DEMO_STEPS.items():
            preset = with_setting(preset, f"{stage}.max_steps", steps)
    if arguments.max_minutes is not None:
        asked = arguments.stages or (FINE_TUNED if arguments.init_from else LOOP_STAGES)
        # Without a beat prior, the VAE and the denoiser have its work to do, and get its time.
        parts = (10, 12, 5, 33, 40) if preset.unet_config.get("takes_sketch", True) else (26, 12, 5, 0, 57)
        shares = {stage: part for stage, part in zip(LOOP_STAGES, parts, strict=True) if part and stage in asked}
        for stage, share in shares.items():
            preset = with_setting(preset, f"{stage}.max_minutes", arguments.max_minutes * share / sum(shares.values()))
    return preset if arguments.max_steps is None else with_max_steps(preset, arguments.max_steps)
