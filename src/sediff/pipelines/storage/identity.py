"""Telling whether two pipelines generate the same, so that stored work is reused only where it is valid."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import torch

import sediff
from sediff import fitted

# What a pipeline of format 1 gains on loading. Left out, so that its cohorts, caches and figures stay its own.
_UNUSED = {"flutter_model": (None, None), "refiner_width": 0, "with_bypass": True, "reader": "encoder"}
_UNUSED |= {"event_model": (None, None), "sigma_range": None, "guided_above": 0.0}


def pipeline_digest(pipeline: Any) -> str:
    """Changes with any weight or setting, and not with where the pipeline was loaded from."""
    digest = hashlib.sha256(type(pipeline.scheduler).__name__.encode())
    parts = [part for name, part in sorted(pipeline.components.items()) if part is not None or name not in _UNUSED]
    for owner in (pipeline, *parts):
        config = getattr(owner, "config", {})
        if isinstance(config, Mapping):
            settings = {name: value for name, value in config.items() if not name.startswith("_")}
            settings = {name: value for name, value in settings.items() if (name, value) not in _UNUSED.items()}
            digest.update(json.dumps(settings, sort_keys=True, default=str).encode())
        for tensor in owner.state_dict().values() if isinstance(owner, torch.nn.Module) else ():
            digest.update(tensor.detach().float().cpu().contiguous().numpy())
    return digest.hexdigest()[:16]


def library_stamp(pipeline: Any, recorded: bool = False) -> dict[str, str]:
    """What else its signals depend on: the simulator's code and the `fitted` models, which are in no checkpoint.

    Without an event model they depend on neither, unless they are `recorded` with a device's noise.
    """
    if getattr(pipeline, "event_model", None) is None and not recorded:
        return {}
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(fitted.FOLDER.glob("*.npz"))))
    return {"library": f"sediff {sediff.__version__}, fitted {digest.hexdigest()[:8]}"}
