"""Telling whether two pipelines generate the same, so that stored work is reused only where it is valid."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import torch


def pipeline_digest(pipeline: Any) -> str:
    """Changes with any weight or setting, and not with where the pipeline was loaded from."""
    digest = hashlib.sha256(type(getattr(pipeline, "scheduler", None)).__name__.encode())
    for owner in (pipeline, *(pipeline.components[name] for name in sorted(pipeline.components))):
        config = getattr(owner, "config", {})
        if isinstance(config, Mapping):
            settings = {name: value for name, value in config.items() if not name.startswith("_")}
            digest.update(json.dumps(settings, sort_keys=True, default=str).encode())
        for tensor in owner.state_dict().values() if isinstance(owner, torch.nn.Module) else ():
            digest.update(tensor.detach().float().cpu().contiguous().numpy())
    return digest.hexdigest()[:16]
