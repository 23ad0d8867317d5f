"""Telling the user what the model will not understand of a prompt."""

import difflib
import warnings
from collections.abc import Sequence
from typing import Any

from torch import Tensor

from sediff.conditioning.statements import allowed_rates, find_statements, names
from sediff.conditioning.wording import DENIAL
from sediff.models.text import statement_codes, token_limit


class PromptWarning(UserWarning):
    """The ECG is generated, but may not be what the prompt or the metadata asked for."""


def warn(message: str, depth: int = 1) -> None:
    """`depth` counts the calls between the pipeline's `_read_prompts` and this one."""
    # Past that method, `__call__` and torch.no_grad lies the user's own line.
    warnings.warn(message, PromptWarning, stacklevel=5 + depth)


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def unknown_words(tokenizer: Any, text: str) -> str:
    """The words of `text` that the tokenizer lacks, each with the nearest it has; empty if none."""
    if tokenizer is None or not tokenizer.is_fast or tokenizer.unk_token_id is None:
        return ""
    encoded = tokenizer(text, return_offsets_mapping=True, verbose=False)
    pieces = zip(encoded["input_ids"], encoded["offset_mapping"], strict=True)
    unknown = [text[start:end] for token, (start, end) in pieces if token == tokenizer.unk_token_id]
    described = []
    for word in list(dict.fromkeys(word for word in unknown if any(map(str.isalnum, word))))[:10]:
        nearest = difflib.get_close_matches(word.lower(), tokenizer.get_vocab(), n=1, cutoff=0.85)
        described.append(f"{word!r} (did you mean {nearest[0]!r}?)" if nearest else repr(word))
    return ", ".join(described)


def check_words(encoder: Any, tokenizer: Any, text: str, name: str) -> None:
    """Warn of unknown words and of truncation."""
    if unknown := unknown_words(tokenizer, text):
        warn(f"The text encoder does not know {unknown} in the {name}, and ignores what it does not know.")
    if tokenizer is not None:
        length, limit = len(tokenizer(text, verbose=False)["input_ids"]), token_limit(encoder, tokenizer)
        if length > limit:
            warn(f"The {name} {_quoted(text)} has {length} tokens, and is truncated to the first {limit}.")


def understood_statements(encoder: Any, tokenizer: Any, prompt: str | None, summary: Tensor) -> list[str]:
    """The statements that the model will act on. Raises if a prompt holds nothing to act on."""
    known = statement_codes(encoder)
    read = zip(known, summary.tolist(), strict=False)
    asserted = [code for code, probability in read if probability > 0.5 and code != DENIAL]
    if prompt is None:
        return asserted
    if not any(map(str.isalnum, prompt)):
        raise ValueError(
            'The prompt is empty. Describe the ECG, as in "sinus rhythm" or "atrial fibrillation".'
        )
    found = find_statements(prompt)
    if not known:
        # What a general-purpose encoder understands depends on the texts that the denoiser was trained on.
        if not found.present and not found.denied:
            warn(f"The prompt {_quoted(prompt)} holds no ECG statement that sediff recognises.")
        return list(found.present)

    untrained = ", ".join(names(code for code in found.present if code not in known))
    if not asserted:
        if untrained:
            raise ValueError(f"This checkpoint was not trained on {untrained}, so it cannot generate it.")
        if {"SR", "NORM"} & set(found.denied):
            raise ValueError(
                f"The prompt {_quoted(prompt)} says that the ECG is not normal, but not what it shows."
            )
        if not found.denied:
            unknown = unknown_words(tokenizer, prompt)
            raise ValueError(
                f"Nothing recognisable in the prompt {_quoted(prompt)}. Name a finding, such as "
                f'"sinus rhythm" or "left bundle branch block".'
                + (f" Unknown words: {unknown}." if unknown else "")
            )
    if untrained:
        warn(f"This checkpoint was not trained on {untrained}, and leaves it out.")
    return asserted


def check_rate(heart_rate: float, codes: Sequence[str], trained: Sequence[float]) -> None:
    low, high = allowed_rates(codes)
    if not low <= heart_rate <= high:
        culprits = ", ".join(names(code for code in codes if allowed_rates([code]) != allowed_rates([])))
        warn(f"A heart rate of {heart_rate:g} bpm is at odds with {culprits} ({low:g}-{high:g} bpm).")
    if not trained[0] <= heart_rate <= trained[1]:
        warn(
            f"A heart rate of {heart_rate:g} bpm is outside the training range, {trained[0]:g}-{trained[1]:g} bpm; "
            "the ECG may not be realistic."
        )
