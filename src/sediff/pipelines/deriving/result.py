"""The options of a call that starts from a real ECG, and its output."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from sediff.criteria.check import Measurements
from sediff.ecg.beats import Beats
from sediff.ecg.filters import resample
from sediff.ecg.gaps import at_rate, resample_with_gaps
from sediff.ecg.record import DURATION_S
from sediff.pipelines.deriving.source import Source
from sediff.pipelines.output import ECGPipelineOutput
from sediff.pipelines.requests import check_count, check_flag
from sediff.pipelines.seeds import seeds_of
from sediff.pipelines.steps.record import Capture

_OPTIONS = (
    "sampling_rate", "generator", "seed", "num_ecgs_per_prompt", "guidance_scale", "leads", "output_type",
    "return_dict",
)  # fmt: skip


class Call(NamedTuple):
    capture: Capture
    seeds: list[int]
    guidance: float
    as_tensor: bool
    return_dict: bool

    @classmethod
    def of(cls, pipe: Any, source: Source, options: Mapping[str, Any]) -> "Call":
        if unknown := [name for name in options if name not in _OPTIONS]:
            raise TypeError(f"`{unknown[0]}` does not apply to a real ECG. The options are {', '.join(_OPTIONS)}.")
        check_count("num_ecgs_per_prompt", count := options.get("num_ecgs_per_prompt", 1))
        check_flag("return_dict", return_dict := options.get("return_dict", True))
        if (output_type := options.get("output_type", "np")) not in ("np", "pt"):
            raise ValueError(f'`output_type` must be "np" or "pt" for a real ECG, not {output_type!r}.')
        rate = round(source.rate) if options.get("sampling_rate") is None else options["sampling_rate"]
        return cls(
            Capture.of(rate, "clean", options.get("leads")),
            seeds_of(options.get("generator"), count, seed=options.get("seed")),
            pipe.sampler_settings(None, options.get("guidance_scale"))[1],
            output_type == "pt",
            return_dict,
        )

    def output(
        self,
        pipe: Any,
        source: Source,
        signals: np.ndarray,
        generated: np.ndarray,
        beats: Sequence[Beats],
        **fields: Any,
    ) -> Any:
        """`signals` and `generated` are (ECGs, 12, samples) at the source's rate. `fields` are the output's others."""
        rate, picked = self.capture.sampling_rate, self.capture.picked
        signals = resample(signals, source.rate, rate)
        shown = torch.from_numpy(picked(signals)).to(pipe.device) if self.as_tensor else picked(signals)
        if not self.return_dict:
            return (shown,)
        return ECGPipelineOutput(
            signals=shown,
            clean=shown,
            sampling_rate=rate,
            lead_names=list(self.capture.lead_names),
            r_peaks=[each.samples(rate, signals.shape[-1]) for each in beats],
            ectopic=[each.ectopic for each in beats],
            seeds=self.seeds,
            measurements=Measurements(signals[..., : round(DURATION_S * rate)], rate),
            source=picked(resample_with_gaps(source.signals, source.rate, rate)),
            generated=picked(at_rate(generated, source.rate, rate, signals.shape[-1])),
            **pipe.origin(),
            **fields,
        )
