"""Draw docs/completing.png and docs/editing.png. A generated ECG stands in for the real one."""

from pathlib import Path

import numpy as np
import torch

from sediff import SEDiffPipeline

DOCS = Path(__file__).parents[1] / "docs"


def main() -> None:
    pipe = SEDiffPipeline.from_pretrained("sediff-ptbxl")
    options = {"generator": torch.Generator().manual_seed(0)}
    signals = pipe("normal ECG", {"heart_rate": 68}, **options).signals[0]
    patch = np.where(np.isin(np.arange(12), [0, 1, 7])[:, None], signals, np.nan)
    completed = pipe.complete(patch, source_rate=500, **options)
    edited = pipe.edit(signals, "with an inferior STEMI", source_rate=500, **options)
    for name, output in {"completing": completed, "editing": edited}.items():
        output.plot(layout="before-after").savefig(DOCS / f"{name}.png", dpi=70)


if __name__ == "__main__":
    main()
