"""Workers as job steps of the allocation that the driver is in. It never calls sbatch."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from distributed import SpecCluster

from ...errors import InputError
from ..executor import Placement
from ..processes import LocalExecutor
from . import commands
from .context import SlurmContext
from .scripts import worker_command

# The allocation's own shape, which must not become that of each step.
_SHAPE = re.compile(r"SLURM_(NTASKS|NPROCS|CPUS_PER_TASK|TRES_PER_TASK|CPU_BIND)|SRUN_")


def cores_by_node(text: str) -> list[int]:
    """From SLURM_JOB_CPUS_PER_NODE, such as "16(x2),8"."""
    counts = re.findall(r"(\d+)(?:\(x(\d+)\))?", text)
    return [int(cores) for cores, nodes in counts for _ in range(int(nodes or 1))]


def step_command(slurm: SlurmContext, name: str, host: str, cores: int) -> list[str]:
    shape = ["--nodes=1", "--ntasks=1", f"--nodelist={host}", f"--cpus-per-task={cores}"]
    return ["srun", *shape, "--overlap", "--export=ALL", *worker_command(slurm, name, cores)]


class AllocationExecutor(LocalExecutor):
    """One Dask worker on each node, with a runner for each core allocated there."""

    def __init__(self, placement: Placement) -> None:
        super().__init__(placement)
        self.slurm = SlurmContext(**vars(placement))
        if "SLURM_JOB_NODELIST" not in os.environ:
            raise InputError(
                'a profile with mode = "allocation" runs inside a SLURM job. '
                "Use `ibfu-sweep submit`, or start from salloc or your own batch script"
            )
        hosts = commands.hostnames(os.environ["SLURM_JOB_NODELIST"])
        counts = cores_by_node(os.environ["SLURM_JOB_CPUS_PER_NODE"])
        left = placement.workers or sum(counts)
        self._free: list[tuple[str, int]] = []
        for host, count in zip(hosts, counts, strict=True):
            if left > 0:
                self._free.append((host, min(count, left)))
            left -= count
        self.jobs, self.cores = len(self._free), min(cores for _, cores in self._free)
        self.connect_timeout_s = placement.profile.connect_timeout_s
        self._placed: dict[str, tuple[str, int]] = {}

    @contextmanager
    def scheduler(self) -> Iterator[SpecCluster]:
        kind, options = self.slurm.scheduler()
        with self.slurm.linked() as self.link, self._serving(kind, options) as cluster:
            self.slurm.publish(self.link, cluster.scheduler_address)
            yield cluster

    def command(self, name: str) -> list[str]:
        self._placed[name] = self._free.pop(0)
        return step_command(self.slurm, name, *self._placed[name])

    def environment(self) -> dict[str, str]:
        return {name: value for name, value in os.environ.items() if not _SHAPE.match(name)}

    def stop(self, name: str) -> None:
        super().stop(name)
        self._free.append(self._placed.pop(name))  # last, in case the node is at fault
