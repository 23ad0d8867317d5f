"""Copy a cohort without the ECGs that lie too near to a training record."""

import argparse
import math

NAME = "screen"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cohort", metavar="COHORT", help="a folder from `sediff generate`")
    add(
        "--train", "--train-data", required=True, metavar="DIR", help="the prepared data that the model was trained on"
    )
    add("--out", required=True, metavar="DIR", help="a new folder, for the ECGs that are kept")
    add(
        "--false-alarms",
        type=float,
        metavar="SHARE",
        help="of unseen patients' real ECGs that would be withheld; more is stricter (default: 0.05)",
    )


def run(arguments: argparse.Namespace) -> None:
    from sediff.evaluation.privacy.cohorts import screen_cohort, withheld_file

    options = {} if arguments.false_alarms is None else {"false_alarms": arguments.false_alarms}
    found = screen_cohort(arguments.cohort, arguments.train, arguments.out, **options)
    print(f"Kept {found.kept.sum()} of {len(found.kept)} ECGs in {arguments.out}.")
    print(
        f"Withheld {(~found.kept).sum()} with a distance ratio under {found.limit:.2f}. "
        f"{withheld_file(arguments.out)} lists them with their training records: do not share it."
    )
    if beatless := sum(map(math.isnan, found.ratio)):
        print(f"note: {beatless} of those kept have no beat to compare.")
