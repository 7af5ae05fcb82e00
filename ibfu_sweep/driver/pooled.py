"""A sweep's pools, ahead of its direct fits. What a pool does not serve is fitted directly."""

import logging
from collections import deque

from ..cluster.dask_executor import Outcome
from ..search.blocks import Block
from ..search.fixed import Listed
from ..tasks.context import PoolTask, Task
from .scheduler import Campaign

_log = logging.getLogger(__name__)


class PooledCampaign:
    def __init__(
        self, campaign: Campaign, search: Listed, blocks: list[Block], timeout_s: float
    ) -> None:
        self.campaign, self.search = campaign, search
        self._waiting = deque(PoolTask(block, timeout_s / 3) for block in blocks)
        self._unfinished = len(blocks)
        search.withhold({run for block in blocks for run in block})

    def demand(self) -> int:
        return self._unfinished + self.campaign.demand()

    def take(self) -> PoolTask | Task | None:
        return self._waiting.popleft() if self._waiting else self.campaign.take()

    def finish(self, task: PoolTask | Task, outcome: Outcome) -> None:
        if isinstance(task, Task):
            self.campaign.finish(task, outcome)
            return
        self._unfinished -= 1
        if outcome.error is not None:
            _log.warning(f"A pool failed, so its runs are fitted directly: {outcome.error}")
        served = outcome.result or {}
        self.campaign.accept(served)
        self.search.restore([run for run in task.runs if run not in served])
