"""Score a pipeline, or a folder of generated records, against real ECGs."""

import argparse
import textwrap
from pathlib import Path
from typing import Any

from sediff.cli.options import add_model_options, add_read_options, read_options

NAME = "evaluate"

_HEADLINES = (
    "heart_rate_error_bpm", "correlation_error_mean", "amplitude_ratio", "rclip", "auroc", "rfid", "probe_auroc",
    "train_generated_test_real", "einthoven_uv", "augmented_auroc", "trees_auroc", "network_auroc",
    "sdnn_median", "rmssd_median", "lfhf_median", "near_copies", "beat_copies",
)  # fmt: skip
_RECALL = ("recall_rare", "recall_uncommon", "recall_common")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_model_options(parser, "a pipeline, or a folder of records")
    add("--data", required=True, metavar="DIR", help="the real records, from `sediff prepare`")
    add("--out", required=True, metavar="DIR", help="for metrics.json and report.html")
    add("--overwrite", action="store_true", help="replace those two files")
    add("--split", choices=["test", "validation", "all"], default="test", help="all: of a corpus the model never saw")
    add("--train-data", metavar="DIR", help="what the model was trained on, if it is not --data")
    add("--max-records", type=int, metavar="N", help="score a random sample of the split")
    add("--text", choices=["statements", "report"], default="statements", help="what the prompts are")
    add("--judges", metavar="DIR", help="from examples/train_judges.py (default: the bundled ones)")
    add("--seed", type=int, default=0)
    add("--device", default="cpu")
    add = parser.add_argument_group("experiments").add_argument
    names = ["utility", "filter", "imbalance", "augmentation", "substitution", "specificity", "privacy"]
    add("--experiments", nargs="+", choices=names, default=[], help="privacy by itself runs only those checks")
    add("--recall-draws", type=int, default=1, metavar="N", help="N times the ECGs for the check of targeted recall")
    add("--classifier", choices=["small", "xresnet1d50"], default="small")
    add = parser.add_argument_group("for a pipeline").add_argument
    add("--steps", type=int, help="denoising steps (default: the model's)")
    add("--guidance-scale", type=float, help="default: the model's")
    add("--strict", action="store_true", help="hold findings to their criteria; real labels are looser")
    add("--raw-data", metavar="DIR", help="prepared at 500 Hz: whether trees or a network tell it from generated ECGs")
    add("--mitdb", metavar="DIR", help="the MIT-BIH Arrhythmia Database: compare heart-rate variability")
    add = parser.add_argument_group("for another generator").add_argument
    add("--write-prompts", action="store_true", help="only write prompts.csv, to generate records from")
    add(
        "--paired",
        action=argparse.BooleanOptionalAction,
        help="each file was made for the real record whose id it has (default: only if named as in prompts.csv)",
    )
    add("--filtered", action="store_true", help="its records have no baseline wander: do not filter again")
    add_read_options(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.write_prompts:
        _write_prompts(arguments)
        return
    from sediff.evaluation import evaluate
    from sediff.evaluation.judges import BUNDLED_JUDGES

    sampler = {"num_inference_steps": arguments.steps, "guidance_scale": arguments.guidance_scale}
    sampler["strict"] = arguments.strict or None
    plain = ("split", "text", "max_records", "experiments", "classifier", "filtered", "device", "seed", "overwrite")
    metrics = evaluate(
        arguments.model,
        arguments.data,
        arguments.out,
        revision=arguments.revision,
        paired=arguments.paired,
        raw_data=arguments.raw_data,
        mitdb=arguments.mitdb,
        train_data=arguments.train_data,
        recall_draws=arguments.recall_draws,
        judges=arguments.judges or BUNDLED_JUDGES,
        pipeline_options={name: value for name, value in sampler.items() if value is not None},
        read_options=read_options(arguments),
        **{name: getattr(arguments, name) for name in plain},
    )
    figures = {name: figure for section in metrics["figures"].values() for name, figure in section.items()}
    print(textwrap.fill(metrics["verdict"]["text"], 78), end="\n\n")
    for names, sides in ((_HEADLINES, ("generated", "real")), (_RECALL, ("training", "unseen"))):
        if shown := [figures[name] for name in names if name in figures]:
            print(f"{'':58}{sides[0]:>10}{sides[1]:>10}")
        for figure in shown:
            print(f"{figure['title']:58}{_value(figure['generated']):>10}{_value(figure['real']):>10}")
    for note in metrics["notes"]:
        print(f"note: {note}")
    if metrics["skipped"]:
        print(f"note: {len(metrics['skipped'])} records were skipped; metrics.json says why.")
    print(Path(arguments.out) / "report.html")


def _value(found: dict[str, Any] | None) -> str:
    return f"{found['value']:.3f}" if found else "-"


def _write_prompts(arguments: argparse.Namespace) -> None:
    from sediff.evaluation.corpora import Corpora
    from sediff.evaluation.sources import write_prompts

    corpora = Corpora.open(arguments.data, arguments.split, arguments.train_data)
    rows, path = corpora.rows(), Path(arguments.out) / "prompts.csv"
    if path.exists() and not arguments.overwrite:
        raise FileExistsError(f"{path} exists. Choose another folder, or pass --overwrite.")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_prompts([row for row in rows if row["split"] in ("train", corpora.split)], path, arguments.text)
    print(path)
