"""Loading and saving, shared by the pipelines."""

import json
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from numbers import Real
from pathlib import Path
from typing import Any, Self

from diffusers import DiffusionPipeline
from huggingface_hub import snapshot_download

import sediff
from sediff.pipelines.prompt_checks import PromptWarning
from sediff.pipelines.requests import check_count

FORMAT_VERSION = 1
BUNDLED = ("sediff-ptbxl",)

_HUB_OPTIONS = ("cache_dir", "force_download", "local_files_only", "revision", "token")


def bundled_folder(name: str) -> Path:
    return Path(str(files("sediff"))) / "checkpoints" / name


def locate_pipeline(name: str | os.PathLike[str], **hub_options: Any) -> Path:
    """The folder of a pipeline, given as a local folder, a bundled name or a Hub id, in that order."""
    path = Path(name).expanduser()
    if (path / "model_index.json").is_file():
        return path
    if name in BUNDLED:
        return bundled_folder(str(name))
    if path.is_dir():
        raise FileNotFoundError(f"{path} holds no pipeline: it has no model_index.json.")
    if not isinstance(name, str) or name.count("/") != 1 or name[0] in "./~" or path.parent.is_dir():
        raise FileNotFoundError(
            f"{str(name)!r} is not a folder, a bundled checkpoint ({', '.join(BUNDLED)}) or a Hub id (owner/name)."
        )
    # DiffusionPipeline.download refuses components of any library but diffusers and transformers.
    patterns = ["*.json", "*.safetensors", "*.txt", "*.model"]
    return Path(snapshot_download(name, allow_patterns=patterns, **hub_options))


def load_pipeline(name: str | os.PathLike[str]) -> "ECGPipeline":
    """Load a checkpoint as whichever of this library's pipelines it was saved from."""
    kind = json.loads((locate_pipeline(name) / "model_index.json").read_text("utf-8")).get("_class_name")
    if kind not in sediff.__all__ or not kind.endswith("Pipeline"):
        raise ValueError(f"{name} holds a {kind}, which is not a pipeline of sediff.")
    return getattr(sediff, kind).from_pretrained(name)


class ECGPipeline(DiffusionPipeline):
    """A diffusers pipeline that also loads the bundled checkpoints, and never unpickles."""

    @classmethod
    def from_pretrained(cls, pretrained_model_name_or_path: str | os.PathLike[str], **kwargs: Any) -> Self:
        """Load a bundled checkpoint by name, a local folder or a Hub id. Other arguments are diffusers'."""
        hub_options = {name: kwargs.pop(name) for name in _HUB_OPTIONS if name in kwargs}
        folder = locate_pipeline(pretrained_model_name_or_path, **hub_options)
        version = json.loads((folder / "model_index.json").read_text("utf-8")).get("format_version", 1)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"{pretrained_model_name_or_path} has checkpoint format {version}, and this sediff reads up to "
                f"{FORMAT_VERSION}. Upgrade sediff."
            )
        pipeline = super().from_pretrained(str(folder), **{"use_safetensors": True, **kwargs})
        # This name goes into every saved ECG, where the rest of a local path does not belong.
        local = Path(pretrained_model_name_or_path).expanduser() == folder
        pipeline.register_to_config(_name_or_path=folder.resolve().name if local else pretrained_model_name_or_path)
        return pipeline

    def sampler_settings(self, steps: int | None = None, guidance: float | None = None) -> tuple[int, float]:
        """The number of steps and the guidance scale that a call would use, checked."""
        steps = self.config.default_num_inference_steps if steps is None else steps
        guidance = self.config.default_guidance_scale if guidance is None else guidance
        check_count("num_inference_steps", steps)
        if steps > (most := self.scheduler.config.num_train_timesteps):
            raise ValueError(f"`num_inference_steps` can be at most {most}, not {steps}.")
        if not isinstance(guidance, Real) or not 0 <= float(guidance) < math.inf:
            raise ValueError(f"`guidance_scale` must be a number from 0 up, not {guidance!r}.")
        if self.scheduler.config.get("clip_sample"):
            raise ValueError(
                "The scheduler has clip_sample=True, which flattens ECG latents. Build it with "
                "`from_config(pipe.scheduler.config)`, or pass clip_sample=False."
            )
        return int(steps), float(guidance)

    @contextmanager
    def quietly(self) -> Iterator[None]:
        """Without the progress bar and the warnings on prompts, for a caller that gives its own."""
        bar = getattr(self, "_progress_bar_config", {})
        self.set_progress_bar_config(disable=True)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", PromptWarning)
                yield
        finally:
            self.set_progress_bar_config(**bar)

    def register_to_config(self, **kwargs: Any) -> None:
        # diffusers would record each component's full module path, which moving a file would break.
        for name, value in kwargs.items():
            if isinstance(value, tuple) and str(value[0]).startswith("sediff."):
                kwargs[name] = ("sediff", value[1])
        super().register_to_config(**kwargs)
