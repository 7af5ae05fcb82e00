"""A run's environment and processors, so that an MPI launcher keeps to its share of a node."""

import os
import re
from pathlib import Path

from ..environment import SHARE, users_own

LAUNCHER = re.compile(rb"\b(mpirun|mpiexec|orterun|srun|aprun|jsrun|ibrun|mpi)\b", re.IGNORECASE)
_HOSTS = ".ibfu-hosts"
# These describe the worker's own step or job. An MPI binary that sees them takes itself for one of
# that step's ranks, and srun takes them for options.
_OF_THE_WORKER = re.compile(
    r"PMIX?_(?!MCA_)|SRUN_|SLURM_(STEP|PROCID|LOCALID|NODEID|GTIDS|TASK_PID|SRUN_|LAUNCH_|PMI"
    r"|CPU_BIND|MEM_BIND|MEM_PER_|DISTRIBUTION|NTASKS_PER_|TRES_PER_TASK|PTY_)"
)


def environment(folder: Path, ranks: int, cores: int) -> dict[str, str]:
    """The user's own, but for what describes the job. `cores` are those of each rank."""
    own, slots = users_own(), str(ranks if ranks > 1 else cores)
    usual = {
        "OMP_NUM_THREADS": str(cores),
        # Left to themselves, launchers side by side all bind their first rank to the first core.
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "PRTE_MCA_hwloc_default_binding_policy": "none",
        "I_MPI_PIN": "off",
        "MV2_ENABLE_AFFINITY": "0",
        # Open MPI counts no hardware threads.
        "OMPI_MCA_orte_set_default_slots": slots,
        "PRTE_MCA_prte_set_default_slots": slots,
    }
    ours = {"IBFU_RANKS": str(ranks), "IBFU_CORES": str(cores)}
    if "SLURM_JOB_ID" not in own or not (node := own.get("SLURMD_NODENAME")):
        return usual | own | ours
    (folder / _HOSTS).write_text(f"{node}\n" * max(ranks, cores))
    step = {
        **dict.fromkeys(["NODELIST", "JOB_NODELIST"], node),
        **dict.fromkeys(["NNODES", "JOB_NUM_NODES"], "1"),
        **dict.fromkeys(["NTASKS", "NPROCS"], str(ranks)),
        **dict.fromkeys(["TASKS_PER_NODE", "JOB_CPUS_PER_NODE"], slots),
        "CPUS_PER_TASK": str(cores),
        "HOSTFILE": str(folder / _HOSTS),  # the only way to tell srun its node
        "OVERLAP": "1",  # or it waits for the cores that the worker holds
        "CPU_BIND": "none",
    }
    kept = {name: value for name, value in own.items() if not _OF_THE_WORKER.match(name)}
    return usual | kept | ours | {f"SLURM_{name}": value for name, value in step.items()}


def processors(width: int) -> list[int]:
    """This run's own, if the worker's runs fill all that it has. Otherwise others may be there."""
    place, count = map(int, os.environ.get(SHARE, "0/0").split("/"))
    usable = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    return usable[place * width :][:width] if len(usable) // width == count else []
