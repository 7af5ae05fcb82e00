"""One Dask worker on loopback, with a runner for each core."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from distributed import SpecCluster

from .addresses import LOOPBACK
from .children import Children
from .cores import available_cores
from .executor import Placement
from .fleet import JobState
from .link import Link
from .owned import OwnedExecutor


class LocalExecutor(OwnedExecutor):
    def __init__(self, placement: Placement) -> None:
        super().__init__(
            placement, 1, placement.workers or max(1, available_cores() // placement.width)
        )
        self.children, self.dashboard = Children(placement.logs), placement.profile.dashboard

    @contextmanager
    def scheduler(self) -> Iterator[SpecCluster]:
        # Loopback is open to every user of the machine, so it needs TLS too.
        with tempfile.TemporaryDirectory(prefix="ibfu-sweep-") as private:
            self.link = Link(Path(private) / "link")
            self.link.create(tls=True)
            remedy = "A firewall may forbid loopback. `--cluster serial` needs no network"
            serving = self.link.serving([LOOPBACK], remedy, self.dashboard)
            with serving as cluster, closing(self.children):
                yield cluster

    def launch(self, name: str) -> None:
        self.children.start_here(name, self.link.path, self.cores)

    def states(self) -> Mapping[str, JobState]:
        return self.children.states()

    def failed_to_start(self, name: str) -> str:
        return self.children.log(name)

    def stop(self, name: str) -> None:
        self.children.stop(name)
