"""Scoring generated ECGs against real ones."""

from sediff.evaluation.classifier import Recipe
from sediff.evaluation.run import evaluate
from sediff.evaluation.utility import faithful

__all__ = ["Recipe", "evaluate", "faithful"]
