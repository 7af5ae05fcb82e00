"""The least ESS for each CPU second, warm-up included, on one thread, beside other samplers.

python benchmarks/samplers.py PYTHON_OF_THE_PEERS [problem ...]
"""

import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import REFERENCE, everyday, heading, row
from threadpoolctl import threadpool_limits

import ibfu_sweep
from ibfu_sweep.engine.diagnostics import diagnose
from ibfu_sweep.engine.draws import quantities
from ibfu_sweep.tasks.context import Context
from ibfu_sweep.tasks.models import train_emulators

RIVALS = {
    "study1": ["algorithm1"],
    "study2": ["algorithm1"],
    "nonlinear": ["numpyro"],
    "study1-koh": ["kohgpjax", "impala"],
    **{name: ["nuts"] for name in everyday.SIX},
}
LONG_RUN = dict.fromkeys(
    ["nonlinear", *everyday.SIX], 1000
)  # the ESS to reach; 4000 for the others


def rate(draws, seconds):
    """From (quantities, chains, iterations), by one measure for every sampler."""
    found = diagnose(draws)
    doubt = f" (unconverged: R-hat {found.rhat.max():.1f})" * int(found.rhat.max() > 1.05)
    ess = found.ess_bulk.min()
    return ess / seconds, f"{ess / seconds:.3g} ({ess:.0f} in {seconds:.0f} s){doubt}"


def ours(folder, emulator, overrides):
    study = ibfu_sweep.load_study(folder, overrides)
    started = time.process_time()
    posterior, chains = Context(study.problem, emulator).fit(study.problem, study.settings())
    return rate(quantities(posterior.model, chains.draws), time.process_time() - started)


def peer(python, name):
    with tempfile.TemporaryDirectory() as folder:
        path, core = Path(folder) / "draws.npz", min(os.sched_getaffinity(0))
        script = Path(__file__).with_name("peers.py")
        arguments = ["taskset", "-c", str(core), python, script, name, path]
        subprocess.run(arguments, check=True, stdout=subprocess.DEVNULL)
        with np.load(path) as saved:
            return rate(saved["draws"][:, None], float(saved["seconds"]))


def nuts(python, folder, emulator):
    """NumPyro on the same posterior, with our emulator. Its ESS is of the parameters alone."""
    (folder / "emulator.json").write_text(json.dumps(emulator[0].saved))
    script, core = REFERENCE / "emulated" / "nuts.py", str(min(os.sched_getaffinity(0)))
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    arguments = ["taskset", "-c", core, python, script, folder, "1000"]
    said = subprocess.run(arguments, check=True, capture_output=True, text=True).stdout
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    ess = float(re.search(r"least ESS (\d+)", said)[1])
    return ess / seconds, f"{ess / seconds:.3g} ({ess:.0f} in {seconds:.0f} s)"


def compare(problem, scratch):
    folder, overrides = REFERENCE / problem, {"sampler.min_ess": LONG_RUN.get(problem, 4000)}
    if problem in everyday.SIX:
        folder, overrides["prior.preset"] = everyday.write(problem, scratch, 101), "broad"
    emulator = train_emulators(ibfu_sweep.load_study(folder).problem)
    fast = ours(folder, emulator, overrides)
    for rival in RIVALS[problem]:
        if rival == "algorithm1":
            other = ours(folder, emulator, {"sampler": {"algorithm": rival, "max_draws": 64_000}})
        elif rival == "nuts":
            other = nuts(sys.argv[1], folder, emulator)
        else:
            other = peer(sys.argv[1], rival)
        row(f"`{problem}`", fast[1], rival, other[1], f"{fast[0] / other[0]:.1f}")


if __name__ == "__main__":
    heading("Problem", "ESS a second", "Against", "Its ESS a second", "Ratio")
    for name in sys.argv[2:] or RIVALS:
        with threadpool_limits(1), tempfile.TemporaryDirectory() as temporary:
            compare(name, Path(temporary))
