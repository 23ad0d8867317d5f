"""The templates and sketches of real records, which the beat prior and the denoiser are trained on."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from sediff.data.schema import Records
from sediff.ecg.leads import INDEPENDENT_LEADS
from sediff.ecg.record import DURATION_S
from sediff.ecg.templates import AFTER_S, BEFORE_S, fit_templates, lay_down
from sediff.models.sketch import Sketch, encode_leads, level_of
from sediff.models.vae import ECGVAE
from sediff.training.batches import RecordCache, RecordSampler

# Nearer to a record's start and end, a sketch lacks the beats that were not recorded.
MARGINS_S = (AFTER_S, BEFORE_S)


class RealSketches:
    def __init__(self, sampler: RecordSampler, vae: ECGVAE) -> None:
        self.sampler, self.vae, self.rate = sampler, vae, vae.config.sampling_rate
        self._templates = RecordCache(self._fit)
        self._levels = RecordCache(self._measure)
        self._laid_down = RecordCache(self._lay_down)

    def templates(self, records: Records) -> Tensor:
        return torch.from_numpy(np.stack(self._templates(records)))

    def levels(self, records: Records) -> Tensor:
        return torch.from_numpy(np.stack(self._levels(records)))

    @torch.no_grad()
    def of_crops(self, records: Records, spans: Sequence[slice]) -> Sketch:
        leads = np.stack([x[:, span] for x, span in zip(self._laid_down(records), spans, strict=True)])
        return Sketch(encode_leads(self.vae, leads), self.levels(records))

    def _leads(self, records: Records) -> list[np.ndarray]:
        return [signals[INDEPENDENT_LEADS] for signals in self.sampler.signals(records, self.rate)]

    def _fit(self, records: Records) -> list[np.ndarray]:
        pairs = zip(self._leads(records), records.beats(), strict=True)
        return [fit_templates(leads, self.rate, beats) for leads, beats in pairs]

    def _lay_down(self, records: Records) -> np.ndarray:
        return lay_down(self._templates(records), self.rate, records.beats(), round(DURATION_S * self.rate))

    @torch.no_grad()
    def _measure(self, records: Records) -> np.ndarray:
        interior = slice(round(MARGINS_S[0] * self.rate), -round(MARGINS_S[1] * self.rate))
        real, sketched = (
            encode_leads(self.vae, np.stack(leads)[..., interior])
            for leads in (self._leads(records), self._laid_down(records))
        )
        return level_of(real - sketched).cpu().numpy()
