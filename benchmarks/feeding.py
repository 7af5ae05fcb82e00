"""How busy the driver keeps many workers, with runs of a second.

    python benchmarks/feeding.py [WORKERS [RUNS_EACH]]

Each worker is a process of its own, in jobs of 40, over TLS. Its runs sleep, and give a real fit's
records, which the driver stores as in any sweep. The clock starts when all the workers have.
"""

import itertools
import pickle
import sys
import tempfile
import time
from pathlib import Path

from measure import ROOT
from sleeping import Arrive, Sleep

import ibfu_sweep
from ibfu_sweep.cluster.executor import Outcome, executor_for
from ibfu_sweep.driver.batches import Batched
from ibfu_sweep.driver.placement import place
from ibfu_sweep.driver.scheduler import TaskScheduler
from ibfu_sweep.search.fixed import FixedSearch
from ibfu_sweep.store.folder import Folder
from ibfu_sweep.store.writer import Writer
from ibfu_sweep.tasks.context import Context
from ibfu_sweep.tasks.fit import FitTask
from ibfu_sweep.tasks.models import train_emulators

PER_JOB = 40


class Asleep:
    """A sweep's work, with a `Sleep` in the place of each batch."""

    may_wait = True

    def __init__(self, work, workers, folder):
        self.work, self.batches, self.numbers = work, {}, itertools.count()
        self.arrivals = [Arrive(k, workers, folder) for k in range(workers)]
        self.absent, self.started = workers, None

    def demand(self):
        return self.work.demand()

    def take(self):
        if self.absent:
            return self.arrivals.pop() if self.arrivals else None
        self.started = self.started or (time.monotonic(), time.process_time())
        if batch := self.work.take():
            self.batches[task := Sleep(next(self.numbers), len(batch.tasks))] = batch
            return task

    def is_urgent(self, task):
        return False

    def finish(self, task, outcome):
        assert outcome.error is None, outcome.error
        if isinstance(task, Arrive):
            self.absent -= 1
        else:
            results = [Outcome(pickle.loads(each)) for each in outcome.result]
            self.work.finish(self.batches.pop(task), Outcome((results, task.runs)))


def main(scratch, workers=1000, each=60):
    study = ibfu_sweep.load_study(ROOT / "studies" / "study1.toml")
    made = FitTask(study.settings()).run(Context(study.problem, train_emulators(study.problem)))
    runs = {str(seed): study.settings({"seed": seed}) for seed in range(workers * each)}
    (folder := Folder(scratch / "out")).path.mkdir()
    (arrived := scratch / "arrived").mkdir()
    sweep = TaskScheduler(study.problem, Writer(folder), FixedSearch(runs, {}), {}, set())
    work = Asleep(batched := Batched(sweep, sweep.writer), workers, str(arrived))
    executor, ticks = executor_for(place(folder, PER_JOB, None)), []
    executor.jobs = workers // PER_JOB

    def tick(cores):
        batched.cores = cores
        ticks.append((time.monotonic(), time.process_time()))
        if work.started and int(ticks[-1][0] / 5) != int(ticks[-2][0] / 5):
            print(f"{ticks[-1][0] - work.started[0]:.0f} s: {batched.finished} stored", flush=True)

    print(f"A run's records are {len(pickle.dumps(made)) / 1e3:.0f} kB.")
    executor.run(work, pickle.dumps(made), 600, tick)
    wall, cpu = (end - start for start, end in zip(work.started, ticks[-1], strict=True))
    print(
        f"{len(runs)} runs on {workers} workers took {wall:.0f} s, so they were {each / wall:.0%} "
        f"busy. The driver and Dask's scheduler took {1e3 * cpu / len(runs):.2f} ms a run."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *map(int, sys.argv[1:]))
