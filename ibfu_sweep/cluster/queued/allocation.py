"""Workers as job steps of the allocation that the driver is in. It never calls sbatch."""

import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager

from distributed import SpecCluster

from ...errors import InputError
from ..executor import Placement
from ..processes import LocalExecutor
from .context import Site
from .scripts import worker_command

# The allocation's own shape, which must not become that of each step. Two of the variables for
# memory may be set, one by the site and one by the job, and srun then refuses to start.
_SHAPE = re.compile(
    r"SLURM_(NTASKS|NPROCS|CPUS_PER_TASK|TRES_PER_TASK|CPU_BIND|MEM_PER_|CLUSTERS)|SRUN_"
)


def cores_by_node(text: str) -> list[int]:
    """From SLURM_JOB_CPUS_PER_NODE, such as "16(x2),8"."""
    counts = re.findall(r"(\d+)(?:\(x(\d+)\))?", text)
    return [int(cores) for cores, nodes in counts for _ in range(int(nodes or 1))]


def step_command(site: Site, name: str, host: str, cores: int) -> list[str]:
    shape = ["--nodes=1", "--ntasks=1", f"--nodelist={host}", f"--cpus-per-task={cores}"]
    return ["srun", *shape, "--overlap", "--export=ALL", *worker_command(site, name, cores)]


class AllocationExecutor(LocalExecutor):
    """One Dask worker on each node, with a runner for each core allocated there."""

    def __init__(self, placement: Placement) -> None:
        super().__init__(placement)
        self.site = Site(**vars(placement))
        if not (nodes := os.environ.get("SLURM_JOB_NODELIST")):
            raise InputError(
                'a profile with mode = "allocation" runs inside a SLURM job. '
                "Use `ibfu-sweep submit`, or start from salloc or your own batch script"
            )
        hosts = self.site.queue.call(["scontrol", "show", "hostnames", nodes]).split()
        counts = cores_by_node(os.environ["SLURM_JOB_CPUS_PER_NODE"])
        left = (placement.workers or sum(counts)) * placement.width
        self._free: list[tuple[str, int]] = []
        for host, count in zip(hosts, counts, strict=True):
            if cores := min(count - count % placement.width, left):
                self._free.append((host, cores))
            left -= cores
        if not self._free:
            raise InputError(f"no node of this allocation has the {placement.width} cores of a run")
        self.jobs, self.cores = len(self._free), min(c for _, c in self._free) // placement.width
        self._placed: dict[str, tuple[str, int]] = {}

    @contextmanager
    def scheduler(self) -> Iterator[SpecCluster]:
        with self.site.serving() as cluster, closing(self.children):
            yield cluster

    def launch(self, name: str) -> None:
        self._placed[name] = self._free.pop(0)
        environment = {key: value for key, value in os.environ.items() if not _SHAPE.match(key)}
        self.children.start(name, step_command(self.site, name, *self._placed[name]), environment)

    def stop(self, name: str) -> None:
        super().stop(name)
        self._free.append(self._placed.pop(name))  # last, in case the node is at fault
