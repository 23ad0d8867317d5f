"""Train a delineator on generated ECGs alone, and score it and neurokit2 against the cardiologists of LUDB.

Run the same command again to resume. docs/delineation.md has the method.
"""

import argparse
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import neurokit2
import numpy as np
import torch
import torch.nn.functional as F
import wfdb
from torch import Tensor, nn
from tqdm.auto import trange

from sediff import SEDiffPipeline, read_ecg
from sediff.ecg.filters import remove_baseline, resample
from sediff.ecg.gaps import runs
from sediff.evaluation.figures import estimate
from sediff.training import LoopSettings, fit
from sediff.training.loop.task import Step, Task

RATE, CROP, BATCH = 250, 1024, 64
# Each wave's symbol in LUDB, and its letter in neurokit2.
WAVES = {"P": ("p", "P"), "QRS": ("N", "R"), "T": ("t", "T")}
LIMITS = [(wave, side) for wave in WAVES for side in ("onset", "end")]
RHYTHMS = {
    "sinus rhythm": 10, "sinus bradycardia": 3, "sinus tachycardia": 1.5, "atrial fibrillation": 2, "PVCs": 1.5,
    "PACs": 1, "first-degree AV block": 1, "atrial flutter": 0.3, "complete heart block": 0.4, "paced rhythm": 0.6,
}  # fmt: skip
SHAPES = {
    "": 8, "LBBB": 0.7, "RBBB": 1, "LVH": 2, "inferior infarct": 1, "anterior infarct": 1, "lateral ischaemia": 1,
    "left anterior fascicular block": 1, "left atrial enlargement": 1, "low T waves": 0.5,
}  # fmt: skip
SHORTEST_S, TOLERANCE_MS = 0.03, 150

# For each limit, the times in ms at which it lies.
Marks = dict[tuple[str, str], np.ndarray]
# A lead, its sampling rate, and its true marks.
Marked = tuple[np.ndarray, float, Marks]


def generate(pipe: SEDiffPipeline, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The signals, and (records, 3, samples): whether each sample lies in a P wave, a QRS or a T wave."""
    rng = np.random.default_rng(seed)
    parts = (rng.choice(list(x), count, p=np.divide(list(x.values()), sum(x.values()))) for x in (RHYTHMS, SHAPES))
    prompts = [
        f"{one}, {other}" if other and "paced" not in one else str(one) for one, other in zip(*parts, strict=True)
    ]
    with pipe.quietly():
        out = pipe(prompts, strict=False, recording="resting", sampling_rate=RATE, seed=seed)
    inside = np.zeros((count, len(WAVES), out.signals.shape[-1]), dtype=bool)
    for own, waves in zip(inside, out.waves or (), strict=True):
        for row in waves[waves.wave.isin(WAVES) & (waves.kind != "flutter")].itertuples():
            own[list(WAVES).index(row.wave), max(0, row.onset) : row.end + 1] = True
    return np.asarray(out.signals), inside


def training_set(model: str, count: int, folder: Path) -> tuple[np.ndarray, np.ndarray]:
    if not (path := folder / "generated.npz").exists():
        pipe = SEDiffPipeline.from_pretrained(model)
        parts = [generate(pipe, min(BATCH, count - at), at) for at in trange(0, count, BATCH, desc="generating")]
        folder.mkdir(parents=True, exist_ok=True)
        np.savez(folder / "partial.npz", *map(np.concatenate, zip(*parts, strict=True)), asked=f"{count} of {model}")
        (folder / "partial.npz").replace(path)
    with np.load(path) as stored:
        if stored["asked"] != f"{count} of {model}":
            raise ValueError(f"{folder} holds a run on {stored['asked']}. Choose another --out.")
        return remove_baseline(stored["arr_0"], RATE), stored["arr_1"]


class Delineator(nn.Module):
    """A U-Net from one lead (batch, samples) to the logits (batch, 3, samples) of lying in each kind of wave."""

    def __init__(self, widths: tuple[int, ...] = (16, 32, 32, 48, 64, 64)) -> None:
        super().__init__()

        def layer(inputs: int, outputs: int, stride: int = 1) -> list[nn.Module]:
            return [nn.Conv1d(inputs, outputs, 7, stride, 3, bias=False), nn.BatchNorm1d(outputs), nn.ReLU()]

        pairs = list(zip((1, *widths), widths, strict=False))
        self.down = nn.ModuleList(nn.Sequential(*layer(a, b, 2), *layer(b, b)) for a, b in pairs)
        self.up = nn.ModuleList(nn.Sequential(*layer(a + b, a)) for a, b in reversed(pairs[1:]))
        self.output = nn.Conv1d(widths[0], len(WAVES), 3, padding=1)

    def forward(self, lead: Tensor) -> Tensor:
        skips = [torch.asinh(2 * lead / lead.std(dim=1, keepdim=True).clamp(min=0.01))[:, None]]
        for block in self.down:
            skips.append(block(skips[-1]))
        hidden = skips.pop()
        for block in self.up:
            skip = skips.pop()
            hidden = block(torch.cat([F.interpolate(hidden, skip.shape[-1]), skip], dim=1))
        return F.interpolate(self.output(hidden).float(), lead.shape[-1], mode="linear")

    @torch.no_grad()
    def mark(self, lead: np.ndarray, rate: float) -> Marks:
        own = remove_baseline(resample(lead, rate, RATE), RATE)
        padded = F.pad(torch.from_numpy(own)[None], (0, -len(own) % 2 ** len(self.down)))
        marks = {}
        for wave, logits in zip(WAVES, self(padded)[0, :, : len(own)].numpy(), strict=True):
            found = [(first, end - 1) for first, end in runs(logits > 0) if end - first >= SHORTEST_S * RATE]
            marks[wave, "onset"], marks[wave, "end"] = np.reshape(found, (-1, 2)).T * 1000 / RATE
        return marks


class Marking(Task):
    """Half of the crops are of lead II, and the rest of any lead. Every tenth record is kept for validation."""

    def __init__(self, model: Delineator, signals: np.ndarray, inside: np.ndarray) -> None:
        super().__init__()
        self.model, self.signals, self.inside = model, signals, inside

    def batch(self, size: int, rng: np.random.Generator, validation: bool = False) -> dict[str, Any]:
        records = rng.choice(np.flatnonzero((np.arange(len(self.signals)) % 10 == 0) == validation), size)
        leads = np.where(rng.random(size) < 0.5, 1, rng.integers(12, size=size))
        samples = rng.integers(self.signals.shape[-1] - CROP, size=(size, 1)) + np.arange(CROP)
        crops = self.signals[records[:, None], leads[:, None], samples]
        inside = self.inside[records[:, None], :, samples].transpose(0, 2, 1)
        return {"crops": torch.from_numpy(crops), "inside": torch.from_numpy(inside).float()}

    def forward(self, batch: dict[str, Any]) -> Step:
        return Step(F.binary_cross_entropy_with_logits(self.model(batch["crops"]), batch["inside"]))


def by_neurokit(lead: np.ndarray, rate: float, method: str) -> Marks:
    """Cleaned, and with the R peaks found, as its documentation does. A record on which it fails has no marks."""
    cleaned = neurokit2.ecg_clean(lead, rate)
    try:
        found = neurokit2.ecg_delineate(cleaned, neurokit2.ecg_peaks(cleaned, rate)[1], rate, method=method)[1]
    except (ValueError, IndexError, KeyError, ZeroDivisionError):
        found = {}
    names = {
        (wave, side): f"ECG_{WAVES[wave][1]}_{'Onsets' if side == 'onset' else 'Offsets'}" for wave, side in LIMITS
    }
    return {limit: np.array(found.get(name, []), dtype=float) * 1000 / rate for limit, name in names.items()}


def marked_records(folder: Path, tuning: bool) -> Iterator[Marked]:
    """Lead II. sediff's own limits were set on the records whose number is 1 modulo 4, so those are for `tuning`."""
    for path in sorted(folder.rglob("*.hea")):
        if (int(path.stem) % 4 == 1) == tuning:
            # LUDB's own gains scale every lead to 1 mV; its raw values are µV.
            record, notes = read_ecg(path, gain=1000), wfdb.rdann(str(path.with_suffix("")), "ii")
            symbols, times, marks = "".join(notes.symbol), notes.sample * 1000 / record.sampling_rate, {}
            for wave, (symbol, _) in WAVES.items():
                starts = np.array([found.start() for found in re.finditer(rf"\({symbol}\)", symbols)], dtype=int)
                marks[wave, "onset"], marks[wave, "end"] = times[starts], times[starts + 2]
            yield record.signals[1], record.sampling_rate, marks


def tally(true: Marks, found: Marks) -> np.ndarray:
    """For each limit: how many are true, found and matched, and the sum of the matched ones' errors."""
    # LUDB does not mark a record's first and last beats.
    first, last = min(true["QRS", "onset"]), max(true["QRS", "end"])
    rows = []
    for limit in LIMITS:
        wanted, own = true[limit], found[limit][np.isfinite(found[limit])]
        apart = np.abs(wanted[:, None] - own)
        pairs = [(i, row.argmin()) for i, row in enumerate(apart) if len(own) and row.min() <= TOLERANCE_MS]
        pairs = [(i, j) for i, j in pairs if apart[:, j].argmin() == i]
        false = np.delete((own > first) & (own < last), [j for _, j in pairs]).sum()
        rows.append([len(wanted), len(pairs) + false, len(pairs), sum(apart[pair] for pair in pairs)])
    return np.array(rows)


def print_table(methods: dict[str, Callable[[np.ndarray, float], Marks]], records: list[Marked]) -> None:
    print(f"{len(records)} records. The mean absolute error in ms, and the F1 score.")
    print(f"| Method | {' | '.join(map(' '.join, LIMITS))} | Mean error over the first row's |\n{'|---' * 8}|")
    baseline = None
    for name, method in methods.items():
        tallies = np.array([tally(marks, method(lead, rate)) for lead, rate, marks in records])
        true, found, matched, error = tallies.sum(axis=0).T
        cells = map("{:.1f} ({:.3f})".format, error / matched, 2 * matched / (true + found))
        by_record = tallies[..., 3].sum(axis=1) / tallies[..., 2].sum(axis=1)
        behind = None if baseline is None else estimate(by_record - baseline)
        baseline = by_record if baseline is None else baseline
        gap = f"{behind.value:+.1f} ({behind.low:+.1f} to {behind.high:+.1f})" if behind else ""
        print(f"| {name} | {' | '.join(cells)} | {gap} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--ludb", type=Path, required=True, metavar="DIR", help="as downloaded; it is only scored on")
    add("--out", type=Path, default=Path("runs/delineator"), metavar="DIR")
    add("--model", default="sediff-ptbxl")
    add("--count", type=int, default=2048, help="of generated ECGs")
    add("--steps", type=int, default=2500)
    add("--seeds", type=int, nargs="+", default=[0, 1])
    add("--tuning", action="store_true", help="score on the other records, to choose a recipe")
    arguments = parser.parse_args()
    try:
        if not (records := list(marked_records(arguments.ludb, arguments.tuning))):
            raise ValueError(f"{arguments.ludb} holds none of LUDB's records to score on.")
        data, methods = training_set(arguments.model, arguments.count, arguments.out), {}
        for seed in arguments.seeds:
            torch.manual_seed(seed)
            model, loop = Delineator(), LoopSettings(arguments.steps, 16, 5e-3, weight_decay=0.05)
            fit(Marking(model, *data), loop, arguments.out / f"{arguments.steps}-steps-seed-{seed}", seed=seed)
            methods[f"Trained on generated, seed {seed}"] = model.mark
        others = {f"neurokit2 `{name}`": partial(by_neurokit, method=name) for name in ("prominence", "dwt", "cwt")}
        with warnings.catch_warnings(action="ignore"):
            print_table({**methods, **others}, records)
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
