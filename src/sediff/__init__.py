"""Generate 10 s, 12-lead ECGs from a clinical sentence, age, sex and heart rate."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Imported on first use, so that the command line starts without loading torch.
_EXPORTS = {
    "BeatPrior": "sediff.models.beat_prior",
    "ECGPipelineOutput": "sediff.pipelines.output",
    "ECGVAE": "sediff.models.vae",
    "ExperienceIndex": "sediff.conditioning.experience",
    "FlutterModel": "sediff.models.flutter",
    "McSharrySimulator": "sediff.models.simulator",
    "MultiODEGANPipeline": "sediff.pipelines.gans",
    "OfflineReportWriter": "sediff.conditioning.reports",
    "OpenAIReportWriter": "sediff.conditioning.llm_reports",
    "OpenAITextEncoder": "sediff.models.openai_encoder",
    "Pulse2PulseGenerator": "sediff.models.gans",
    "Pulse2PulsePipeline": "sediff.pipelines.gans",
    "RhythmModel": "sediff.models.rhythm",
    "SEDiffPipeline": "sediff.pipelines.sediff",
    "SSSDECGPipeline": "sediff.pipelines.sssd",
    "SSSDModel": "sediff.models.sssd",
    "UNet1DConditional": "sediff.models.unet",
    "WaveGANGenerator": "sediff.models.gans",
    "WaveGANPipeline": "sediff.pipelines.gans",
    "WidebandDecoder": "sediff.models.wideband",
    "generate_cohort": "sediff.pipelines.cohort",
    "read_ecg": "sediff.ecg.read",
}
__all__ = [
    "ECGVAE",
    "BeatPrior",
    "ECGPipelineOutput",
    "ExperienceIndex",
    "FlutterModel",
    "McSharrySimulator",
    "MultiODEGANPipeline",
    "OfflineReportWriter",
    "OpenAIReportWriter",
    "OpenAITextEncoder",
    "Pulse2PulseGenerator",
    "Pulse2PulsePipeline",
    "RhythmModel",
    "SEDiffPipeline",
    "SSSDECGPipeline",
    "SSSDModel",
    "UNet1DConditional",
    "WaveGANGenerator",
    "WaveGANPipeline",
    "WidebandDecoder",
    "generate_cohort",
    "read_ecg",
]

if TYPE_CHECKING:
    from sediff.conditioning.experience import ExperienceIndex
    from sediff.conditioning.llm_reports import OpenAIReportWriter
    from sediff.conditioning.reports import OfflineReportWriter
    from sediff.ecg.read import read_ecg
    from sediff.models.beat_prior import BeatPrior
    from sediff.models.flutter import FlutterModel
    from sediff.models.gans import Pulse2PulseGenerator, WaveGANGenerator
    from sediff.models.openai_encoder import OpenAITextEncoder
    from sediff.models.rhythm import RhythmModel
    from sediff.models.simulator import McSharrySimulator
    from sediff.models.sssd import SSSDModel
    from sediff.models.unet import UNet1DConditional
    from sediff.models.vae import ECGVAE
    from sediff.models.wideband import WidebandDecoder
    from sediff.pipelines.cohort import generate_cohort
    from sediff.pipelines.gans import MultiODEGANPipeline, Pulse2PulsePipeline, WaveGANPipeline
    from sediff.pipelines.output import ECGPipelineOutput
    from sediff.pipelines.sediff import SEDiffPipeline
    from sediff.pipelines.sssd import SSSDECGPipeline


def __getattr__(name: str) -> Any:
    if name == "ModelMixin":
        # diffusers looks for a component's base class in the library that model_index.json names.
        return import_module("diffusers").ModelMixin
    if name not in _EXPORTS:
        raise AttributeError(f"module 'sediff' has no attribute {name!r}")
    return getattr(import_module(_EXPORTS[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
