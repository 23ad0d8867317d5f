"""Train the classifier and the ECG-text model that `sediff evaluate --judges DIR` reads ECGs with."""

import argparse
import sys

from sediff.evaluation.classifier import RECIPES
from sediff.evaluation.judges import train_judges


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, metavar="DIR", help="from `sediff prepare`")
    parser.add_argument("--out", default="runs/judges", metavar="DIR")
    parser.add_argument("--parts", nargs="+", choices=["classifier", "ecg_text"], default=["classifier", "ecg_text"])
    parser.add_argument("--classifier", choices=RECIPES, default="small")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    try:
        recipe = RECIPES[arguments.classifier]
        train_judges(arguments.data, arguments.out, parts=arguments.parts, recipe=recipe, seed=arguments.seed)
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
