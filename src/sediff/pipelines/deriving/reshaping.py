"""For an edit: the patient's usual beat with the change, in those of its waves that the change concerns."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from sediff.conditioning.metadata import Metadata
from sediff.conditioning.text.findings import Finding
from sediff.criteria.bounds import Bound, Subject
from sediff.criteria.table import CRITERIA, WALLS, WIDENING
from sediff.ecg.beats import Beats
from sediff.ecg.filters import resample
from sediff.ecg.retiming import in_rhythm, miss_of, retimed
from sediff.ecg.templates import BEFORE_S, trimmed
from sediff.ecg.usual_beat import UsualBeat
from sediff.ecg.waves import RATE, Wave
from sediff.models.beat_prior import beat_features
from sediff.models.text import retold, statement_codes
from sediff.pipelines.deriving.change import Change
from sediff.pipelines.deriving.dissection import Dissection
from sediff.pipelines.deriving.flow import Description, moved
from sediff.pipelines.seeds import Stream, random_stream
from sediff.pipelines.steps.plan import Plan
from sediff.pipelines.steps.read import embed
from sediff.pipelines.steps.shaping.holding import Holding, Verdict, with_nearest_told
from sediff.pipelines.steps.shaping.steering import Pull, guide_of
from sediff.rhythm.catalogue import CATALOGUE, shapes_a_beat

# The waves that a family of criteria is about. An interval is changed by retiming alone, and any other finding
# starts with the QRS.
_WAVES = {"pr": (), "qt": (), "wiring": (), "p": ("P",)} | dict.fromkeys(
    ("elevation", "ischaemia", "tall_t", "u"), ("T",)
)
_OF_ST_T = ("NDT", "NST_", "NT_", "TAB_", "DIG", "EL", "ACUTE")
# What an interval or the axis becomes if the finding that it defines is taken away.
_ORDINARY = {"pr_ms": 160.0, "qrs_ms": 96.0, "qtc_ms": 410.0, "qrs_axis": 35.0}
_ATTEMPTS, _MINOR, _BOLDER = 3, 0.09, 0.35
_SMALLER, _LARGER = (0.4, 0.55, 0.7, 0.85), (1.15, 1.35)
# A new finding passes its thresholds by as much as this mildest share of real ones do.
_MILDEST = 0.3
# These lie in small waves. At the guidance that keeps the patient under other findings, they would be too faint.
_SUBTLE, _SUBTLE_GUIDANCE = {"STD_", "LAO/LAE", "RAO/RAE"}, 4.0
# An ST segment starts to move within the end of the QRS.
_RAMP_S, _INTO_QRS_S, _AFTER_T_S = 0.024, 0.036, 0.2
# A QRS whose onset moves by more is another one, and is moved back so that the PR interval stays.
_SAME_ONSET_S = 0.014
_CLEAR_MV, _VISIBLE_P_MV = 0.03, 0.09


class Reshaped(NamedTuple):
    """`likeness` is the share of the old QRS's own detail that the new one keeps."""

    wave: Wave
    likeness: float = 1.0
    steered: frozenset[str] = frozenset()


def _ramp(times: np.ndarray, from_s: float, length_s: float = _RAMP_S) -> np.ndarray:
    along = ((times - from_s) / length_s).clip(0, 1)
    return np.asarray(along**2 * (3 - 2 * along), dtype=np.float32)


def _beyond(bound: Bound, by_mv: float) -> Bound:
    """A threshold moved on, since the record's own detail and noise move a voltage either way."""
    return (
        bound
        if math.isfinite(bound.high - bound.low)
        else bound._replace(low=bound.low + by_mv, high=bound.high - by_mv)
    )


def still_shown(code: str, beat: UsualBeat, subject: Subject) -> bool:
    return code in CRITERIA and CRITERIA[code].met(beat, Finding(code, territory=WALLS.get(code)), subject)


class Reshaper:
    """`plan` holds what is added, with the numbers that are asked for."""

    def __init__(self, pipe: Any, record: Dissection, change: Change, plan: Plan) -> None:
        self.prior, self.record, self.change, self.plan = pipe.beat_prior, record, change, plan
        self.own, self.interval_s = record.waves[0], record.seen.interval_s
        self.subject = plan.demands.subject
        self.holding = Holding.of(plan, record.beats)
        if self.holding:
            self.holding.shares = {name: _MILDEST * share for name, share in self.holding.shares.items()}
        self.gone = [code for code in change.removed if code in CRITERIA]
        self.touched = set(self._touched())
        if self.touched:
            self.before, self.after = self._descriptions(pipe)
            levels = self.prior.levels.mean.float().exp()[None]
            self.code = self.prior.encode(torch.from_numpy(record.templates)[None].to(levels.device), levels)

    def _touched(self) -> Iterator[str]:
        for code in (*(each.code for each in self.change.added), *self.change.removed):
            if code in CRITERIA:
                acute = code in WALLS and any(each.code == "ACUTE" for each in self.change.added)
                yield from ("T",) if acute else _WAVES.get(CRITERIA[code].family, ("QRS", "T"))
            elif shapes_a_beat([code]) or code == "ABQRS":
                yield from ("T",) if code in _OF_ST_T else ("QRS", "T")
        if self._of_the_person():
            yield from ("P", "QRS", "T")
        if self._gains_p():
            yield "P"

    def _of_the_person(self) -> bool:
        return self.plan.patient.age is not None or self.plan.patient.sex is not None

    def _is_subtle(self) -> bool:
        """Not a finding with a stated size or place, nor one beside another change of shape."""
        shapes = [each for each in self.change.added if each.code not in CATALOGUE]
        alone = bool(shapes) and not (self.change.removed or self._of_the_person() or self._gains_p())
        return alone and all(each.code in _SUBTLE and not each.qualifiers() for each in shapes)

    def _gains_p(self) -> bool:
        assert self.plan.rhythm is not None
        return self.change.moves_beats and self.plan.rhythm.atria == "sinus" and "P" not in self.own.spans

    def _descriptions(self, pipe: Any) -> tuple[Description, Description]:
        known, record, change = statement_codes(pipe.text_encoder), self.record, self.change
        empty = F.pad(summary := embed(pipe, [""]).summary, (0, summary.shape[1]))

        def told(codes: list[str]) -> Any:
            plain = not set(codes) - {"SR", "PVC"}
            return retold(empty[None], known, dict.fromkeys([*codes, *["NORM"] * plain], 1.0))[0]

        rhythm, beats = [code for code in record.codes if code in ("SR", "AFIB", "PVC")], record.beats
        if self._gains_p():
            rhythm = ["SR", *(code for code in rhythm if code != "AFIB")]
            beats = Beats(np.linspace(beats.times[0], beats.times[-1], len(beats.times)), beats.ectopic)
        source = Metadata(heart_rate=beats.heart_rate)
        patient = replace(source, age=self.plan.patient.age, sex=self.plan.patient.sex)
        after = with_nearest_told(
            told([*rhythm, *change.kept, *(each.code for each in change.added)]), self.plan, known
        )
        return (
            Description(told([*record.codes, *change.removed]), beat_features([source], [record.beats])),
            Description(after, beat_features([patient], [beats])),
        )

    def reshaped(self, guidance: float, strength: float) -> Reshaped:
        """The first attempt is the prior's own. Later ones are steered as far as it fell short."""
        tried: list[tuple[Reshaped, Verdict]] = []
        guidance *= _SUBTLE_GUIDANCE if self._is_subtle() else 1
        for attempt in range(_ATTEMPTS if self.touched else 1):
            pull = self._pull() if attempt else None
            shaped = (
                self._drawn(guidance * (1 + _BOLDER * attempt), attempt, pull) if self.touched else Reshaped(self.own)
            )
            tried.append((shaped, self._judged(shaped.wave, pull is not None)))
            if tried[-1][1].faults <= _MINOR:
                break
        shaped, verdict = min(tried, key=lambda each: each[1].faults)
        shaped, verdict = self._resized(shaped, verdict, verdict is not tried[0][1])
        if strength == 1:
            return Reshaped(verdict.wave, shaped.likeness, verdict.changed)
        part = self._part(shaped, strength)
        return Reshaped(self._graded(part.wave, verdict, strength), part.likeness, verdict.changed)

    def _part(self, shaped: Reshaped, share: float) -> Reshaped:
        wave = replace(self.own, leads=self.own.leads + share * (shaped.wave.leads - self.own.leads))
        return Reshaped(self._marked(wave) if self.touched else wave, 1 - min(1.0, share) * (1 - shaped.likeness))

    def _resized(self, shaped: Reshaped, verdict: Verdict, steered: bool) -> tuple[Reshaped, Verdict]:
        """More of a change that falls short, and of one in the QRS as little as will do.

        Not of a bundle branch block, part of which would be a fused beat.
        """
        held = {finding.code for finding, _ in self.plan.demands.held}
        unheld = {each.code for each in self.change.added} - held - {"ACUTE"}
        if not self.touched or not held or unheld or held & WIDENING or self.change.removed or self._of_the_person():
            return shaped, verdict
        smaller = _SMALLER if "QRS" in self.touched and not self.plan.redraws else ()
        for share in _LARGER if verdict.faults > _MINOR else smaller:
            other = self._judged((part := self._part(shaped, share)).wave, steered)
            if other.faults <= min(_MINOR, verdict.faults) and other.forced.keys() <= verdict.forced.keys():
                return part, other
        return shaped, verdict

    def _judged(self, wave: Wave, steered: bool) -> Verdict:
        verdict = self.holding.judge(wave, steered) if self.holding else Verdict(0.0, wave, {}, frozenset())
        if self._gains_p():
            height_mv = np.ptp(verdict.wave.within("P")[1]) if "P" in verdict.wave.spans else 0.0
            verdict = verdict._replace(faults=verdict.faults + max(0.0, 1 - float(height_mv) / _VISIBLE_P_MV))
        if not self.gone or (seen := in_rhythm(verdict.wave, self.interval_s)) is None:
            return verdict
        forced = {
            name: _ORDINARY[name]
            for code in self.gone
            for name, edges in CRITERIA[code].numbers.items()
            if min(edges) - 8 <= seen.numbers[name] <= max(edges) + 8 and name not in self.plan.demands.numbers
        }
        wave = retimed(verdict.wave, self._targets(forced), self.interval_s)
        seen = in_rhythm(wave, self.interval_s)
        faults = sum(seen is None or still_shown(code, seen, self.subject) for code in self.gone)
        return Verdict(verdict.faults + faults, wave, verdict.forced | forced, verdict.changed)

    def _targets(self, numbers: dict[str, float]) -> dict[str, float]:
        return replace(self.plan.demands, numbers={}).targets(numbers, self.interval_s, self.interval_s)

    def _pull(self) -> Pull | None:
        held = self.holding.pull() if self.holding else None
        clear_mv = _CLEAR_MV * (1 + self.plan.redraws)

        def aims(beat: UsualBeat) -> list[Bound]:
            return [*(_beyond(each, clear_mv) for each in (held.aims(beat) if held else ())), *self._undoing(beat)]

        return Pull(aims, self.record.beats) if held or self.gone else None

    def _undoing(self, beat: UsualBeat) -> Iterator[Bound]:
        """For each finding that is to go, the reverse of the bound that is nearest to failing."""
        for code in self.gone:
            bounds = CRITERIA[code].bounds(beat, Finding(code, territory=WALLS.get(code)), self.subject)
            if not (bounds := [each for each in bounds if each.required and each.voltage.taps]):
                continue
            weakest = min(bounds, key=lambda each: each.margin)
            if math.isfinite(weakest.low):
                yield weakest._replace(low=-math.inf, high=weakest.low - max(_CLEAR_MV, 0.15 * abs(weakest.low)))
            else:
                yield weakest._replace(low=weakest.high + max(_CLEAR_MV, 0.15 * abs(weakest.high)), high=math.inf)

    def _drawn(self, guidance: float, attempt: int, pull: Pull | None) -> Reshaped:
        rng, rate = (
            random_stream(self.plan.seed, Stream.SHAPE, attempt, self.plan.redraws),
            self.prior.config.sampling_rate,
        )
        steering = guide_of(self.prior, [pull])

        def guide(aim: Tensor, sigma: float) -> Tensor:
            aim = aim if "QRS" in self.touched else self._with_own_qrs(aim)
            return steering(aim, sigma) if steering else aim

        remaking = self._gains_p() or bool(WIDENING & set(self.change.removed))
        code = moved(self.prior, self.code, self.before, self.after, rng, guidance, remaking, guide)
        old, new = (
            Wave(resample(trimmed(each, rate, self.record.beats)[0], rate, RATE), -BEFORE_S, {})
            for each in self.prior.decode(torch.cat([self.code, code]))[0].cpu().numpy()
        )
        return self._grafted(old, self._marked(new))

    def _with_own_qrs(self, aim: Tensor) -> Tensor:
        """Or the prior would meet the criteria by changes that are not kept."""
        old, new = self.prior.decode(torch.cat([self.code, aim]))[0][:, 0]
        times, qrs = np.arange(old.shape[-1]) / self.prior.config.sampling_rate - BEFORE_S, self.own.spans["QRS"]
        free = _ramp(times, qrs.end_s - _INTO_QRS_S) * ("T" in self.touched)
        free += (1 - _ramp(times, qrs.onset_s - _RAMP_S)) * ("P" in self.touched)
        usual = self.prior.usual.encode(torch.lerp(old, new, old.new_tensor(free))[None])
        return torch.cat([usual, aim[:, usual.shape[1] :]], dim=1)

    def _marked(self, wave: Wave) -> Wave:
        """With the limits that the delineator finds now."""
        seen, zero_s = (
            in_rhythm(wave, self.interval_s),
            round(wave.spans["QRS"].peak_s * RATE) / RATE if wave.spans else 0.0,
        )
        spans = {name: span.later(zero_s) for name, span in seen.spans.items()} if seen else dict(self.own.spans)
        if "P" not in self.own.spans and not self._gains_p():
            spans.pop("P", None)
        return replace(wave, spans=spans, interval_s=self.interval_s)

    def _grafted(self, old: Wave, new: Wave) -> Reshaped:
        """The patient's own beat plus what the prior changed, within the waves that are touched."""
        own, times, qrs = self.own, self.own.times, self.own.spans["QRS"]
        lag_s, likeness, change = 0.0, 1.0, np.zeros_like(own.leads)
        ramp = partial(_ramp, times)
        if "QRS" in self.touched:
            if abs(qrs.onset_s - new.spans["QRS"].onset_s) > _SAME_ONSET_S:
                lag_s = qrs.onset_s - new.spans["QRS"].onset_s
            inside = np.arange(qrs.onset_s, qrs.end_s, 1 / RATE)
            slopes = [np.diff(each).ravel() for each in (old.at(inside), new.at(inside - lag_s))]
            likeness = max(0.0, float(2 * slopes[0] @ slopes[1] / sum(each @ each for each in slopes))) ** 2
        if self.touched & {"QRS", "T"}:
            # What the code cannot hold of the old QRS would be left standing in one of another shape.
            stale = (1 - likeness) * (own.leads - old.leads) * (1 - ramp(qrs.end_s + _RAMP_S))
            whole = new.at(times - lag_s) - old.leads - stale
            first_s = qrs.onset_s - _RAMP_S / 2 if "QRS" in self.touched else qrs.end_s - _INTO_QRS_S
            last_s = min(max(own.t_end_s, new.t_end_s + lag_s) + _AFTER_T_S, times[-1], self.interval_s - 0.15)
            last_s = max(last_s, own.t_end_s)
            level = whole[:, np.abs(times - qrs.onset_s + _RAMP_S / 2).argmin(), None]
            fade_s = min(_AFTER_T_S / 2, 0.2 * self.interval_s)
            change += (
                (whole - level)
                * ramp(first_s, _RAMP_S / (1 + ("QRS" in self.touched)))
                * (1 - ramp(last_s - fade_s, fade_s))
            )
        if "P" in self.touched and (spans := [each.spans["P"] for each in (own, new) if "P" in each.spans]):
            first_s, whole = min(each.onset_s for each in spans) - _RAMP_S, new.leads - old.leads
            level = whole[:, np.abs(times - first_s).argmin(), None]
            change += (whole - level) * ramp(first_s) * (1 - ramp(qrs.onset_s - _RAMP_S))
        codes = [*(each.code for each in self.change.added), *self.change.removed]
        if not self._of_the_person() and {CRITERIA[code].family if code in CRITERIA else "" for code in codes} == {
            "axis"
        }:
            # An axis lies in the frontal plane, which the chest leads hardly see.
            change[2:], likeness = 0, 1.0
        peak = new.spans["QRS"].later(lag_s) if "QRS" in self.touched else qrs
        return Reshaped(self._marked(replace(own, leads=own.leads + change, spans={"QRS": peak})), likeness)

    def _graded(self, wave: Wave, verdict: Verdict, strength: float) -> Wave:
        """Heights go part of the way, and intervals too: a blend of two T waves would not be one between them."""
        if (full := in_rhythm(verdict.wave, self.interval_s)) is None:
            return wave
        start, names = self.record.seen.numbers, {*verdict.forced, *self.plan.demands.numbers}
        numbers = {
            name: start[name] + strength * miss_of(name, start[name], full.numbers[name]) for name in sorted(names)
        }
        return retimed(wave, self._targets({k: v for k, v in numbers.items() if math.isfinite(v)}), self.interval_s)
