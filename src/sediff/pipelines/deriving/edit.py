"""Editing a record. A new shape is laid onto it as a difference, and a new rhythm lays its own waves anew."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sediff.conditioning.text.taxonomy import names
from sediff.ecg.beats import Beats, detect_beats
from sediff.ecg.filters import remove_baseline
from sediff.ecg.leads import twelve_leads
from sediff.ecg.retiming import miss_of
from sediff.ecg.usual_beat import UsualBeat
from sediff.ecg.waves import Placed, Wave
from sediff.pipelines.deriving.change import Change
from sediff.pipelines.deriving.dissection import Dissection, laid
from sediff.pipelines.deriving.relaying import plan_rhythm, relaid
from sediff.pipelines.deriving.reshaping import Reshaped, Reshaper, still_shown
from sediff.pipelines.deriving.result import Call
from sediff.pipelines.deriving.source import Source
from sediff.pipelines.doubts import warn_of
from sediff.pipelines.requests import check_flag
from sediff.pipelines.steps.plan import Plan
from sediff.pipelines.steps.record import labelled, sampled_notes, wave_tables, without_one_pr
from sediff.pipelines.steps.rendering.verify import TOLERANCE, unmet_doubts
from sediff.pipelines.steps.shaping.placing import Mark
from sediff.rhythm.catalogue import CATALOGUE
from sediff.rhythm.notes import rhythm_notes

_STRONGEST = 2.0
_REDRAWS = 2
# Half of what files of whole µV can store.
_NEGLIGIBLE_MV = 0.0005


class _Edited(NamedTuple):
    plan: Plan
    leads: np.ndarray
    beats: Beats
    marks: Sequence[Mark]


def edit(
    pipe: Any,
    ecg: Any,
    prompt: Any,
    metadata: Any,
    strength: Any,
    source_rate: float | None,
    strict: bool,
    options: Mapping[str, Any],
) -> Any:
    if pipe.event_model is None:
        raise ValueError("Editing needs a pipeline with an event model, such as the newest revision of sediff-ptbxl.")
    check_flag("strict", strict)
    strength = 1.0 if strength is None else strength
    if isinstance(strength, bool) or not isinstance(strength, Real) or not 0 <= float(strength) <= _STRONGEST:
        raise ValueError(f"`strength` must be a number from 0 to {_STRONGEST:g}, not {strength!r}.")
    source, strength = Source.of(ecg, source_rate), float(strength)
    # More guidance makes a finding more typical, and the patient less like the source.
    call = Call.of(
        pipe, source, {"guidance_scale": 1.0} | {k: value for k, value in options.items() if value is not None}
    )
    record = Dissection.of(source, pipe.beat_prior)
    change = Change.of(pipe, record, prompt, metadata, strict)
    made = [_best(pipe, record, change, seed, call.guidance, strength) for seed in call.seeds]
    plans = [each.plan for each in made]
    steps = twelve_leads(np.stack([each.leads - record.leads for each in made]))
    steps[np.abs(steps).max(axis=1, keepdims=True).repeat(steps.shape[1], axis=1) < _NEGLIGIBLE_MV] = 0
    warn_of(_doubts(change, plans, strength, bool(steps.any())), stacklevel=5)

    rate = call.capture.sampling_rate
    samples = round(source.duration_s * rate)
    settings = {"derived_by": "edit", "strength": strength, "guidance": call.guidance}
    settings |= ({} if strict else {"strict": False}) | ({"removed": change.removed} if change.removed else {})
    notes = [rhythm_notes(each.rhythm, each.events) if each.rhythm and each.events else [] for each in plans]
    output = call.output(
        pipe,
        source,
        source.signals + steps,
        steps.any(axis=1, keepdims=True).repeat(steps.shape[1], axis=1),
        [each.beats for each in made],
        prompts=[prompt for _ in made],
        statements=[list(each.statements) for each in plans],
        metadata=[each.patient.as_dict() for each in plans],
        settings=[dict(settings) for _ in made],
        waves=wave_tables([each.marks for each in made], rate, samples),
        rhythms=[sampled_notes(each, rate, samples) for each in notes],
        **labelled(plans),
    )
    if call.return_dict:
        output.measurements.without_pr = without_one_pr(plans)
    return output


def _best(pipe: Any, record: Dissection, change: Change, seed: int, guidance: float, strength: float) -> _Edited:
    """A beat that met its criteria by itself may fail them among the record's noise, and is then drawn again."""
    order, tried = change.order, []
    shown = [*(each.code for each in change.added), *change.kept]
    plan = Plan(order.request, seed, shown, order.prompt, order.reading.metadata, order.rhythm, findings=change.added)
    for redraws in range(1 + _REDRAWS * (strength == 1)):
        tried.append(_edited(pipe, record, change, replace(plan, redraws=redraws), guidance, strength))
        if not set(tried[-1].plan.unmet) - plan.demands.hopeless():
            break
    return min(tried, key=lambda each: len(each.plan.unmet))


def _edited(pipe: Any, record: Dissection, change: Change, plan: Plan, guidance: float, strength: float) -> _Edited:
    rate, demands = record.source.rate, plan.demands
    shaped = (
        Reshaper(pipe, record, change, plan).reshaped(guidance, strength) if strength else Reshaped(record.waves[0])
    )
    statements = [each.code for each in change.added if strength]
    if change.moves_beats and strength:
        timed = plan_rhythm(pipe, record, change, shaped.wave, plan.seed, strength)
        leads, marks = relaid(pipe, record, timed, shaped.wave, guidance)
        statements = list(dict.fromkeys([*(code for code in timed.statements if code in CATALOGUE), *statements]))
        plan = replace(plan, rhythm=timed.rhythm, events=timed.events, doubts=timed.doubts)
    else:
        leads, marks = _overlaid(record, shaped), list(_marks(record, shaped.wave))
    beats = detect_beats(twelve_leads(leads), rate)
    seen = UsualBeat.of_record(leads, rate, beats)
    unmet = [
        each.code for each, criterion in demands.held if not (seen and criterion.met(seen, each, demands.subject))
    ]
    unmet += [code for code in change.removed if seen and still_shown(code, seen, demands.subject)]
    for name, aim in demands.of_the_heart.items():
        unmet += [name] * (seen is None or abs(miss_of(name, seen.numbers[name], aim)) > TOLERANCE[name])
    if demands.wiring is not None and strength:
        leads = (demands.wiring @ leads).astype(np.float32)
    patient = replace(plan.patient, heart_rate=round(beats.heart_rate, 1) if len(beats.times) > 1 else None)
    plan = replace(
        plan, statements=statements, patient=patient, steered=shaped.steered, unmet=tuple(dict.fromkeys(unmet))
    )
    return _Edited(plan, leads, beats, marks)


def _overlaid(record: Dissection, shaped: Reshaped) -> np.ndarray:
    """The record plus the new beat less the old one, at each usual beat."""
    own, rate, samples = record.waves[0], record.source.rate, record.leads.shape[-1]

    def at_beats(wave: Wave) -> np.ndarray:
        return laid([Placed(wave, time) for time in record.times(ectopic=False)], rate, samples)

    leads = record.leads + (at_beats(shaped.wave) - at_beats(own))
    if shaped.likeness == 1:
        return np.asarray(leads)
    # How each old QRS differed from the usual one would be left standing in one of another shape.
    onset_s, _, end_s = own.spans["QRS"]
    within = np.sin(np.pi * ((own.times - onset_s) / (end_s - onset_s)).clip(0, 1)).clip(0) ** 0.5
    share = (1 - shaped.likeness) * at_beats(replace(own, leads=np.tile(within, (len(leads), 1))))
    return np.asarray(leads - share * remove_baseline(record.rest(), rate))


def _marks(record: Dissection, usual: Wave) -> Iterator[Mark]:
    for ectopic, wave in enumerate([usual, *record.waves[1:]]):
        kinds = (
            dict.fromkeys(("QRS", "T"), "ventricular")
            if ectopic
            else {"P": "sinus", "QRS": "conducted", "T": "conducted"}
        )
        for time in record.times(bool(ectopic)):
            yield from (
                Mark(name, kinds[name], span.later(time)) for name, span in wave.spans.items() if name in kinds
            )


def _doubts(change: Change, plans: Sequence[Plan], strength: float, changed: bool) -> Iterator[str]:
    yield from change.order.reading.doubts
    yield from (doubt for each in plans for doubt in each.doubts)
    if strength == 1:
        yield from unmet_doubts(plans)
    elif strength and change.moves_beats:
        rhythms = [code for code in plans[0].statements if code in CATALOGUE and code not in ("SR", "1AVB", "LPR")]
        if not change.order.reading.metadata.heart_rate:
            named = ", ".join(names(rhythms)) or "a rhythm"
            yield f"`strength` grades shapes, intervals and a stated rate. It does not grade {named}."
    if strength and not changed:
        yield "Nothing is changed, since this ECG is measured to be as it is asked for already."
