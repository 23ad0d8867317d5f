"""Scoring generated ECGs against real ones."""

from sediff.evaluation.classifier import Recipe
from sediff.evaluation.privacy.cohorts import screen_cohort
from sediff.evaluation.privacy.screening import screen
from sediff.evaluation.run import evaluate
from sediff.evaluation.utility import faithful

__all__ = ["Recipe", "evaluate", "faithful", "screen", "screen_cohort"]
