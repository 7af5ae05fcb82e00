"""Pools without a driver, and drivers that stop after so many tasks."""

import signal
from contextlib import contextmanager
from dataclasses import replace

import pytest

from ibfu_sweep.driver.scheduler import TaskScheduler
from ibfu_sweep.errors import Interrupted
from ibfu_sweep.tasks.pool import PoolTask


def pooled(runs, context, fold=None):
    """The records of an importance pool, and then of as many anchors as the rest need."""
    task, records = PoolTask(tuple(runs), runs[0], fold), []
    while task.runs:
        result = task.run(context)
        assert task.stage is None or not result.declined, result.declined
        records += result.records
        anchors = task.anchors + (result.anchor,) * bool(result.anchor)
        left = tuple(task.runs[j] for j in result.left)
        task = replace(task, runs=left, stage=len(anchors), anchors=anchors)
    return records


@contextmanager
def watching(stop_after=None):
    """It gives the tasks that end. With `stop_after`, the result of the next is lost."""
    ended, finish = [], TaskScheduler.finish

    def watched(self, task, outcome):
        if len(ended) == stop_after:
            raise Interrupted(signal.SIGINT)
        ended.append((task, outcome.result))
        finish(self, task, outcome)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TaskScheduler, "finish", watched)
        yield ended
