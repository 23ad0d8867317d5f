"""Generate ECGs from a clinical sentence."""

import argparse
from pathlib import Path
from typing import Any

from sediff.cli.options import BUNDLED_MODEL, add_writer_options, quiet_loading, report_writer

NAME = "generate"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("prompt", help='the findings, as in "atrial fibrillation, left bundle branch block"')
    add("--age", type=float, metavar="YEARS")
    add("--sex", help="F or M")
    add("--heart-rate", type=float, metavar="BPM")
    add(
        "--out",
        action="append",
        metavar="FILE",
        help="ending in .hea, .csv, .npz, .edf, .dcm, .png, .svg or .pdf, or in nothing for .hea and .png; "
        "may be repeated (default: ecg)",
    )
    add("--overwrite", action="store_true", help="replace existing files")
    add("--count", type=int, default=1, help="how many ECGs; their files are numbered")
    add("--seed", type=int, help="default: random; every file records its seed")
    add("--model", default=BUNDLED_MODEL, help="a bundled name, a folder or a Hub id (default: %(default)s)")
    add("--steps", type=int, help="denoising steps (default: the model's)")
    add("--guidance-scale", type=float, help="1 is no guidance (default: the model's)")
    add("--negative-prompt", metavar="TEXT")
    add("--beat-times", type=float, nargs="+", metavar="SECONDS", help="where the R peaks go")
    add("--sampling-rate", type=int, default=500, metavar="HZ")
    add("--layout", choices=["3x4", "12x1"], default="3x4")
    add("--device", default="cpu")
    group = parser.add_argument_group("experience: a ready report, or an index and a profile")
    group.add_argument("--report", metavar="TEXT")
    group.add_argument("--index", metavar="DIR", help="a saved ExperienceIndex, or a prepared dataset")
    group.add_argument(
        "--profile", nargs="+", metavar="ID|VIEW=CODE", help="an admission, or codes such as medications=warfarin"
    )
    add_writer_options(group)


def _profile(items: list[str] | None) -> Any:
    if not items or (len(items) == 1 and "=" not in items[0]):
        return items[0] if items else None
    profile: dict[str, list[str]] = {}
    for view, equals, code in (item.partition("=") for item in items):
        if not equals:
            raise ValueError(f"--profile takes one admission or several VIEW=CODE, not {view!r}.")
        profile.setdefault(view, []).append(code)
    return profile


def run(arguments: argparse.Namespace) -> None:
    from sediff.conditioning.metadata import Metadata
    from sediff.ecg.write import plan_paths

    metadata = {"age": arguments.age, "sex": arguments.sex, "heart_rate": arguments.heart_rate}
    Metadata.parse(metadata)
    if arguments.count < 1:
        raise ValueError(f"--count must be at least 1, not {arguments.count}.")
    names = [Path(name) for name in arguments.out or ["ecg"]]
    paths = [path for n in names for path in ([n] if n.suffix else [Path(f"{n}.hea"), Path(f"{n}.png")])]
    for path in paths:
        plan_paths(path, arguments.count, arguments.overwrite)

    import torch

    from sediff import ExperienceIndex, SEDiffPipeline

    quiet_loading()
    pipeline = SEDiffPipeline.from_pretrained(arguments.model).to(arguments.device)
    pipeline.set_progress_bar_config(leave=False, delay=1)
    output = pipeline(
        arguments.prompt,
        metadata,
        num_ecgs_per_prompt=arguments.count,
        num_inference_steps=arguments.steps,
        guidance_scale=arguments.guidance_scale,
        negative_prompt=arguments.negative_prompt,
        beat_times=arguments.beat_times,
        sampling_rate=arguments.sampling_rate,
        generator=None if arguments.seed is None else torch.Generator().manual_seed(arguments.seed),
        report=arguments.report,
        experience_index=ExperienceIndex.load(arguments.index) if arguments.index else None,
        profile=_profile(arguments.profile),
        report_writer=report_writer(arguments),
    )
    for path in dict.fromkeys(paths):
        for written in output.save(path, layout=arguments.layout, overwrite=arguments.overwrite):
            print(written)
