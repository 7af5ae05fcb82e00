"""What the benchmarks share."""

import importlib
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil

import ibfu_sweep

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
sys.path.append(str(ROOT))
everyday = importlib.import_module("tests.support.everyday")


def sweep(source, out, overrides=None, **options):
    return ibfu_sweep.sweep(
        ibfu_sweep.load_study(source, overrides), out, progress=False, **options
    )


def unpack(commit, folder):
    """That commit's package, which PYTHONPATH=folder then puts in the place of this one."""
    arguments = ["git", "archive", commit, "ibfu_sweep"]
    archive = subprocess.run(arguments, cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)


def ten_parameter_study(count):
    """With `count` observations over five inputs."""

    def eta(x, theta):
        waves, decays = theta[:, :5] * np.sin(3 * x), np.exp(-theta[:, 5:] * x) * (1 + x[:, ::-1])
        return waves.sum(1) + decays.sum(1)

    rng, names = np.random.default_rng(1), [f"x{i}" for i in range(5)]
    x, theta = rng.random((count, 5)), 1 + 0.2 * rng.standard_normal((1, 10))
    y = eta(x, theta) + 0.1 * np.cos(5 * x[:, 0]) + 0.05 * rng.standard_normal(count)
    problem = {"observations": pd.DataFrame(x, columns=names).assign(y=y), "simulator": eta}
    parameters = {f"t{k}": {"range": [0, 2]} for k in range(10)}
    return {"problem": problem | {"inputs": names, "output": "y", "parameters": parameters}}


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
