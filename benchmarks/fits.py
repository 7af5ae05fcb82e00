"""CPU time and memory of single fits, as a worker runs them. Use a quiet machine."""

import tempfile
import threading
from pathlib import Path

import psutil

import ibfu_sweep

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
SEEDS = {"study1": 20, "study2": 20, "study1-koh": 1, "nonlinear": 3}


def watch(peaks: dict[str, int], stop: threading.Event) -> None:
    """The greatest resident memory of the Dask worker and of the process that runs the fits."""
    while not stop.wait(0.05):
        for process in psutil.Process().children(recursive=True):
            try:
                role = "runner" if process.cmdline()[-1].endswith("runner") else "dask"
                peaks[role] = max(peaks[role], process.memory_info().rss)
            except (psutil.Error, IndexError):
                continue


def measure(name: str, seeds: int) -> str:
    study = ibfu_sweep.load_study(REFERENCE / name, {"sweep.grid.seed": range(seeds)})
    peaks, stop = {"runner": 0, "dask": 0}, threading.Event()
    watcher = threading.Thread(target=watch, args=(peaks, stop))
    watcher.start()
    try:
        with tempfile.TemporaryDirectory() as out:
            runs = ibfu_sweep.sweep(study, out, workers=1, progress=False).runs
    finally:
        stop.set()
        watcher.join()
    seconds = runs["cpu_seconds"]
    return (
        f"| `{name}` | {runs['converged'].sum()} of {seeds} "
        f"| {seconds.median():.2f} ({seconds.min():.2f} to {seconds.max():.2f}) "
        f"| {(runs['ess_min'] / seconds).median():.0f} "
        f"| {peaks['runner'] / 1e6:.0f} + {peaks['dask'] / 1e6:.0f} |"
    )


if __name__ == "__main__":
    print("| Problem | Converged | CPU s to ESS 400: median (range) | ESS a second | Peak MB |")
    print("|---|---|---|---|---|")
    for problem, count in SEEDS.items():
        print(measure(problem, count), flush=True)
