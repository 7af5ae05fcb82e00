"""The work of `simulate`: a trial run, the rest of a round, a fit, and then the next round."""

import logging
import math
import time
from collections import Counter, deque
from typing import Any

import numpy as np

from ..analysis.rounds import round_line
from ..cluster.executor import Outcome
from ..errors import InputError
from ..program.attempts import Cut, Ending, Program, Run
from ..search.design import Point, Region
from ..search.source import Counts
from ..store.simulations import Schedule, SimulationStore
from ..study.study import Study, with_simulations
from ..tasks.simulation import RoundTask, SimulationTask
from .progress import Progress

_TRIALS = 3  # that may fail, each alone, before the deck is taken to be broken
_CUTS = 3  # of one run, after which it is recorded as failed
_LEAST_FIRST = 4  # runs in the first round for each input and parameter, if the total allows
_GATHER_EVERY_S = 5
_log = logging.getLogger(__name__)


def first_round(study: Study, schedule: Schedule, total: int, rounds: int) -> list[Point]:
    """The space-filling runs that are still to be planned."""
    region, planned = Region.of(study), len(schedule.runs)
    later = any(run["round"] > 1 for run in schedule.runs)
    if planned >= total or later or (planned and rounds > 1):
        return []
    count = total - planned
    if rounds > 1:
        least = 0 if study.problem.runs else _LEAST_FIRST * len(region.names)
        count = min(count, max(math.ceil(total / rounds), least))
    existing = region.of_points([run["values"] for run in schedule.runs])
    rng = np.random.default_rng([study.file.seed, planned])
    return region.points(region.fill(count, np.vstack([region.simulated(), existing]), rng))


class Rounds:
    may_wait = True

    def __init__(
        self,
        study: Study,
        program: Program,
        store: SimulationStore,
        schedule: Schedule,
        size: tuple[int, int],
        retry_failed: bool,
        progress: Progress,
    ) -> None:
        """`size` is the total of runs, and of rounds."""
        self.study, self.program, self.store, self.schedule = study, program, store, schedule
        (self.total, self.rounds), self.progress = size, progress
        table = store.table().drop_duplicates("run")
        worked = table[table["status"] == "ok"]
        self._proved = bool((worked["deck"] == program.deck.version).any())
        # While nothing has worked, a failure says nothing of a run's values.
        again = table[table["status"] != "ok"] if retry_failed or worked.empty else table[:0]
        self._tried = {run.run: str(run.folder).rpartition("/")[2] for run in again.itertuples()}
        ended = table[~table["run"].isin(list(self._tried))]
        self._statuses: dict[int, str] = dict(zip(ended["run"], ended["status"], strict=True))
        self._waiting: deque[SimulationTask | RoundTask] = deque()
        self._running = self.ended_tasks = 0
        self._trials: list[Ending] = []
        self._cuts: Counter[int] = Counter()
        self._gathered = time.monotonic()
        self.fault: str | None = None  # why it stopped short
        if worked.empty:  # the ranges may have been at fault, and have been mended since
            self._replan()
        self._replace_barred()
        self._plan(first_round(study, schedule, *size), 1)
        self._queue(range(1, min(len(schedule.runs), self.total) + 1))

    def counts(self) -> Counts:
        statuses = [status for run, status in self._statuses.items() if run <= self.total]
        return Counts(self.total, statuses.count("ok"), statuses.count("failed"))

    def demand(self) -> int:
        left = self._running + len(self._waiting) * (self.fault is None)
        return left if self._proved else min(left, 1)

    def take(self) -> SimulationTask | RoundTask | None:
        if self.fault or not self._waiting or (self._running and not self._proved):
            return None
        self._running += 1
        return self._waiting.popleft()

    def is_urgent(self, task: SimulationTask | RoundTask) -> bool:
        return False

    def finish(self, task: SimulationTask | RoundTask, outcome: Outcome) -> None:
        self._running, self.ended_tasks = self._running - 1, self.ended_tasks + 1
        if isinstance(task, RoundTask):
            self._fitted(task, outcome)
            return
        run, ending = task.of, outcome.result
        if isinstance(ending, Cut):
            self._cuts[run.number] += 1
            if self._cuts[run.number] < _CUTS:
                self._waiting.append(task)
                return
        if not isinstance(ending, Ending):  # its last try may have finished, though unheard
            error = outcome.error or f"{ending}, {_CUTS} times"
            ending = self.program.finished(run) or Ending(run.tried, math.nan, error=error)
        self._store(run, ending)
        if not self._proved:
            self._judge_trial(ending)
        self._after_a_round()

    def _queue(self, numbers: range) -> None:
        # Those that have failed come last, since they would make poor trials.
        for number in sorted(
            set(numbers) - set(self._statuses), key=lambda k: (k in self._tried, k)
        ):
            planned = self.schedule.runs[number - 1]
            values = tuple(planned["values"].items())
            run = Run(number, planned["round"], values, self._tried.get(number, ""))
            if ending := self.program.finished(run):  # while no driver was listening
                self._store(run, ending)
            else:
                self._waiting.append(SimulationTask(run))
        self._after_a_round()

    def _replan(self) -> None:
        """If the planned runs no longer lie within the ranges."""
        region, runs = Region.of(self.study), self.schedule.runs
        rows = region.of_points([run["values"] for run in runs])
        if ((rows < region.low - 1e-9) | (rows > region.high + 1e-9)).any():
            points = first_round(self.study, Schedule(), len(runs), 1)
            self.schedule.runs = [{"round": 1, "values": point} for point in points]

    def _replace_barred(self) -> None:
        """The runs still to make that break a constraint, or a fixed value, stated since."""
        region, runs = Region.of(self.study), self.schedule.runs
        points = [run["values"] for run in runs]
        if barred := [
            k for k in np.flatnonzero(~region.admits(points)) if k + 1 not in self._statuses
        ]:
            rng = np.random.default_rng([self.study.file.seed, len(runs), len(barred)])
            rows = region.fill(len(barred), np.delete(region.of_points(points), barred, 0), rng)
            for k, point in zip(barred, region.points(rows), strict=True):
                runs[k] = runs[k] | {"values": point}

    def _plan(self, points: list[Point], number: int) -> None:
        self.schedule.runs += [{"round": number, "values": point} for point in points]
        self.store.keep_schedule(self.schedule)

    def _store(self, run: Run, ending: Ending) -> None:
        expected, status = self.program.expected, "failed" if ending.error else "ok"
        results = ending.columns or {k: [math.nan] for k in expected.indices + expected.outputs}
        folder = f"{self.program.home.name}/{ending.folder}" if ending.folder else ""
        same: dict[str, Any] = {"status": status, "error": ending.error, "round": run.round}
        same |= {"seconds": ending.seconds, "run": run.number, "folder": folder}
        same |= {"deck": self.program.deck.version, **dict(run.values)}
        rows = len(results[expected.outputs[0]])
        columns = results | {name: [value] * rows for name, value in same.items()}
        self.store.add({name: columns[name] for name in [*self.schedule.names, *same]})
        self._statuses[run.number] = status
        self._proved |= status == "ok"
        if time.monotonic() > self._gathered + _GATHER_EVERY_S:
            started = time.monotonic()
            self.store.gather()
            self._gathered = started + 50 * (time.monotonic() - started)  # rarer as the table grows

    def _judge_trial(self, ending: Ending) -> None:
        self._trials.append(ending)
        if self._waiting and (ending.of_deck or len(self._trials) >= _TRIALS):
            tried = "the trial run" if len(self._trials) == 1 else f"{len(self._trials)} trial runs"
            where = self.program.home / ending.folder if ending.folder else "the last"
            self.fault = (
                f"{tried} failed, so the other {len(self._waiting)} were not started. In "
                f"{where}, {ending.error}"
            )

    def _after_a_round(self) -> None:
        """Once nothing is left of it, a fit says what it gained and places the next."""
        if self._waiting or self._running or self.fault:
            return
        schedule, worked = self.schedule, list(self._statuses.values()).count("ok")
        left = max(0, self.total - len(schedule.runs))
        count = math.ceil(left / max(1, self.rounds - schedule.runs[-1]["round"]))
        if not count and (
            not worked or (schedule.rounds[-1:] and schedule.rounds[-1]["runs"] == worked)
        ):
            return
        self.store.gather()
        failed = [schedule.runs[k - 1]["values"] for k, v in self._statuses.items() if v != "ok"]
        try:
            study = with_simulations(self.study, self.store.table())
        except InputError as error:
            self._without_a_fit(count, str(error))
            return
        region = Region.of(study)
        self._waiting.append(RoundTask(region, study.settings(), region.of_points(failed), count))

    def _fitted(self, task: RoundTask, outcome: Outcome) -> None:
        if outcome.error:
            self._without_a_fit(task.count, outcome.error)
            return
        findings, points = outcome.result
        number, worked = self.schedule.runs[-1]["round"], list(self._statuses.values()).count("ok")
        earlier = [each for each in self.schedule.rounds if each["round"] != number]
        self.schedule.rounds = [*earlier, {"round": number, "runs": worked, **findings}]
        if points:
            self.progress.say(round_line(self.schedule.rounds[-1], self.study.problem.several))
        self._next_round(points)

    def _without_a_fit(self, count: int, cause: str) -> None:
        instead = ", so the next round fills the space" * bool(count)
        _log.warning(f"The runs so far cannot be fitted{instead}: {cause}.")
        if count:
            region, planned = Region.of(self.study), [run["values"] for run in self.schedule.runs]
            rng = np.random.default_rng([self.study.file.seed, len(planned)])
            self._next_round(region.points(region.fill(count, region.of_points(planned), rng)))

    def _next_round(self, points: list[Point]) -> None:
        first = len(self.schedule.runs) + 1
        self._plan(points, self.schedule.runs[-1]["round"] + 1)
        if points:
            self._queue(range(first, first + len(points)))
