"""The command line of examples/train_private.py."""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import fields

from sediff.cli.options import BUNDLED_MODEL
from sediff.formats.extras import MissingExtraError
from sediff.training import PrivateSettings, train_private

_HELP = {
    "epsilon": "for each patient; smaller is more private",
    "delta": "keep it well under 1 / patients",
    "steps": "more steps get more noise",
    "sample_rate": "the chance of each patient to be in a step",
}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Fine-tune with differential privacy. Run it again to resume.")
    add = parser.add_argument
    add("--data", required=True, metavar="DIR", help="from `sediff prepare`")
    add("--out", required=True, metavar="DIR", help="a new folder, for the pipeline")
    add("--init-from", default=BUNDLED_MODEL, metavar="MODEL", help="default: %(default)s")
    add("--revision", help="of that model")
    add("--labels", nargs="+", default=[], metavar="LABEL", help="to learn the look of; their names are published")
    for each in fields(PrivateSettings):
        meaning = f"{_HELP.get(each.name, '')} (default: %(default)s)".strip()
        add(f"--{each.name.replace('_', '-')}", type=type(each.default), default=each.default, help=meaning)
    arguments = parser.parse_args(argv)
    try:
        settings = PrivateSettings(**{each.name: getattr(arguments, each.name) for each in fields(PrivateSettings)})
        start = {name: getattr(arguments, name) for name in ("init_from", "revision", "labels")}
        train_private(arguments.data, arguments.out, settings=settings, **start)
    except (OSError, ValueError, MissingExtraError) as error:
        sys.exit(f"error: {error}")
    print(f'Saved. Try: sediff generate "sinus rhythm" --model {arguments.out}')
