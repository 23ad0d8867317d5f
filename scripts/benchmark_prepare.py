"""The speed and the peak memory of `sediff prepare` on the first 2,000 and 20,000 records of PTB-XL.

python scripts/benchmark_prepare.py PTB_XL_FOLDER
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil
import wfdb


def run(command: list[str]) -> tuple[float, float]:
    """Seconds from start to exit, and the highest sum of the resident memory of all its processes, in GB."""
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
        time.sleep(0.2)
    if process.returncode:
        sys.exit(f"This failed: {' '.join(command)}")
    return time.perf_counter() - started, peak / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    source = parser.parse_args().folder.resolve()
    table = pd.read_csv(source / "ptbxl_database.csv", dtype=str)
    started = time.perf_counter()
    for name in table.filename_lr[:200]:
        wfdb.rdrecord(str(source / name))
    baseline = 200 / (time.perf_counter() - started)
    print(f"wfdb.rdrecord alone, one process: {baseline:.0f} records a second")
    for count in (2000, 20_000):
        with tempfile.TemporaryDirectory() as folder:
            (root := Path(folder) / "ptb-xl").mkdir()
            (root / "records100").symlink_to(source / "records100")
            table[:count].to_csv(root / "ptbxl_database.csv", index=False)
            seconds, memory = run([sys.executable, "-m", "sediff", "prepare", str(root), "--out", f"{folder}/out"])
        rate = count / seconds
        print(f"{count} records: {rate:.0f} a second ({rate / baseline:.1f} times that), peak {memory:.2f} GB")


if __name__ == "__main__":
    main()
