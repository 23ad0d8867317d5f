"""Serve a page on which to try the model."""

import argparse
import os
from importlib.util import find_spec

from sediff.cli.options import add_model_options

NAME = "demo"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_model_options(parser)
    add("--host", default="127.0.0.1", help="any other lets other machines in, with no login (default: %(default)s)")
    add("--port", type=int, help="default: the first free one from 7860")
    add("--device", default="cpu")


def run(arguments: argparse.Namespace) -> None:
    if find_spec("gradio") is None:
        raise RuntimeError('The demo needs Gradio. Install sediff with its demo extra: pip install -e ".[demo]"')
    os.environ["GRADIO_ANALYTICS_ENABLED"] = "False"
    from sediff.cli.page import serve
    from sediff.pipelines.base import load_pipeline

    serve(load_pipeline(arguments.model, arguments.revision).to(arguments.device), arguments.host, arguments.port)
