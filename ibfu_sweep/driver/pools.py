"""The steps that pool a block's runs: an importance pool, and then each part's anchors."""

import logging
from collections import Counter, deque
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

from ..cluster.executor import Outcome
from ..search.blocks import Block, Part, nearby
from ..store.journal import Record
from ..store.pools import PoolStore
from ..study.problem import Problem
from ..study.settings import Settings
from ..tasks.anchors import portable
from ..tasks.draws import Stored
from ..tasks.pool import PoolResult, PoolTask

_MOST_STAGES = 12  # anchors for one part, after which its runs are left to direct fits
_SHARED_BYTES = 500e6  # of the anchors that are kept for later runs
_log = logging.getLogger(__name__)


class _Job(NamedTuple):
    """A task, but for its anchors, which are read only when it is sent."""

    block: Block
    part: Part | None  # None for the whole block's importance pool
    task: PoolTask
    urgent: bool = False

    @property
    def name(self) -> str:
        assert self.part
        return _name(self.part.name, self.task.fold)


class Pools:
    def __init__(
        self, problem: Problem, store: PoolStore, lenders: dict[str, Settings] | None
    ) -> None:
        """A run may use the anchors of any `lenders`, by run_id. The caller adds to those."""
        self.problem, self.store, self.lenders = problem, store, lenders
        self._queue: deque[_Job] = deque()
        self._running: dict[PoolTask, _Job] = {}
        self._jobs: Counter[Block] = Counter()
        self._nonlinear: dict[Block, str] = {}  # why it had no importance pool
        self.shares: dict[Settings, float] = {}  # of what each run's fit needs, that it has

    def __len__(self) -> int:
        return len(self._queue) + len(self._running)

    def busy(self, block: Block) -> bool:
        return block in self._jobs

    def begin(
        self, block: Block, runs: Collection[Settings], fold: int | None, urgent: bool
    ) -> None:
        """For those of its runs. What is `urgent` comes before what is waiting."""
        begun = any(self.store.has_anchors(_name(part.name, fold)) for part in block.parts)
        task = PoolTask(tuple(runs), block.parts[0].centre, fold, sharing=self.lenders is not None)
        if len(runs) > 1 and not begun and block not in self._nonlinear:
            self._add([_Job(block, None, task)], urgent)
        else:
            self._add(
                self._by_part(block, replace(task, declined=self._nonlinear.get(block))), urgent
            )

    def take(self) -> PoolTask | None:
        if not self._queue:
            return None
        task = (job := self._queue.popleft()).task
        if job.part:
            own, lent = self.store.anchors(job.name), self._lent(task)
            task = replace(task, stage=len(own), anchors=portable(lent + own))
        self._running[task] = job
        return task

    def is_urgent(self, task: PoolTask) -> bool:
        return self._running[task].urgent

    def finish(self, task: PoolTask, outcome: Outcome) -> tuple[Block, list[Record]]:
        """The records are of the runs that it served. Any that it gives up on get none, ever."""
        job = self._running.pop(task)
        result: PoolResult = outcome.result or PoolResult([], {})
        if outcome.error is not None and len(task.runs) > 1:
            _log.warning(f"A pool failed, so its runs are fitted directly: {outcome.error}")
        if result.anchor:
            self.store.keep_anchor(job.name, task.stage or 0, result.anchor)
        left = replace(
            job.task, runs=tuple(task.runs[j] for j in result.left), owed_s=result.owed_s
        )
        if job.part is None:
            if result.declined:
                self._nonlinear[job.block] = f"importance_pool: {result.declined}"
            why = self._nonlinear.get(job.block, "importance_pool: it left this run short")
            following = self._by_part(job.block, replace(left, declined=why))
        else:
            going = left.runs and not result.declined and (task.stage or 0) + 1 < _MOST_STAGES
            following = [job._replace(task=left)] if going else []
        if task.fold is None:
            self.shares |= {task.runs[j]: min(share, 1) for j, share in result.left.items()}
        self._add(following, urgent=True)
        self._jobs -= Counter([job.block])
        return job.block, result.records

    def tidy(self, block: Block, unfinished: Collection[str]) -> None:
        """Once the block's records are stored, and it has no more steps."""
        self._nonlinear.pop(block, None)
        if self.lenders is not None:
            self.store.trim(_SHARED_BYTES, unfinished)
        for part in block.parts if self.lenders is None else []:
            self.store.drop_anchors(part.name)

    def _lent(self, task: PoolTask) -> list[Stored]:
        names = {run: _name(key, task.fold) for key, run in (self.lenders or {}).items()}
        near = nearby(
            self.problem, task.centre, (k for k in names if self.store.has_anchors(names[k]))
        )
        return [each for run in near for each in self.store.anchors(names[run])]

    def _by_part(self, block: Block, task: PoolTask) -> list[_Job]:
        wanted, jobs = set(task.runs), []
        for part in block.parts:
            if runs := tuple(run for run in part.runs if run in wanted):
                jobs.append(_Job(block, part, replace(task, runs=runs, centre=part.centre)))
        return jobs

    def _add(self, jobs: Iterable[_Job], urgent: bool) -> None:
        for job in (each for each in jobs if each.task.runs):
            self._jobs[job.block] += 1
            (self._queue.appendleft if urgent else self._queue.append)(job._replace(urgent=urgent))


def _name(part: str, fold: int | None) -> str:
    return f"{part}-{'fit' if fold is None else f'fold{fold}'}"
