"""What the benchmarks share."""

import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import psutil

import ibfu_sweep

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"


def sweep(source, out, overrides=None, **options):
    return ibfu_sweep.sweep(
        ibfu_sweep.load_study(source, overrides), out, progress=False, **options
    )


@contextmanager
def watched():
    """Afterwards it holds the wall `seconds`, and the peak MB of each kind of process."""
    found, stop = SimpleNamespace(driver=0, runner=0, worker=0), threading.Event()

    def watch():
        while not stop.wait(0.2):
            for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
                with suppress(psutil.Error):
                    line = " ".join(process.cmdline())
                    role = next(
                        (r for r in ("runner", "worker") if f"cluster.{r}" in line), "driver"
                    )
                    setattr(found, role, max(getattr(found, role), process.memory_info().rss / 1e6))

    watcher, started = threading.Thread(target=watch), time.monotonic()
    watcher.start()
    try:
        yield found
    finally:
        found.seconds = time.monotonic() - started
        stop.set()
        watcher.join()


def heading(*names):
    print(f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
