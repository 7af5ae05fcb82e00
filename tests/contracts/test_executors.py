"""What every executor must do. A new one needs a case here: a profile that starts it."""

import sys
from dataclasses import dataclass

import pytest

import ibfu_sweep
from ibfu_sweep.cluster import EXECUTORS
from ibfu_sweep.cluster.executor import Outcome, executor_for
from ibfu_sweep.driver.placement import place
from ibfu_sweep.store.folder import Folder
from tests.support.processes import assert_same_numbers
from tests.support.site import LOGGED_IN, PROFILE, allocation
from tests.support.studies import TWELVE, write_study
from tests.support.tasks import Multiply

CASES = {"local": {}, "serial": {}, "jobs": PROFILE, "allocation": PROFILE}
ON_SLURM = ("jobs", "allocation")


@dataclass
class Chain:
    """Work in which a task becomes ready only when an earlier one has finished."""

    waiting: list
    outcomes: dict
    running: int = 0
    may_wait: bool = True

    def demand(self):
        return len(self.waiting) + self.running

    def take(self):
        self.running += bool(self.waiting)
        return self.waiting.pop() if self.waiting else None

    def is_urgent(self, task):
        return task.value == 3

    def finish(self, task, outcome):
        assert task.value not in self.outcomes
        self.outcomes[task.value], self.running = outcome, self.running - 1
        self.waiting += [Multiply(3)] * (task.value == 2)


@pytest.fixture(params=ON_SLURM if LOGGED_IN else [m for m in EXECUTORS if m not in ON_SLURM])
def executor(request, tmp_path, monkeypatch):
    mode = request.param
    with allocation(monkeypatch, wanted=mode == "allocation"):
        yield executor_for(place(Folder(tmp_path), 1, CASES[mode] | {"mode": mode}))


def test_each_task_ends_once_and_a_failure_costs_only_its_own(executor):
    work, ticks = Chain([Multiply(value) for value in (1, "raise", 2, "exit")], {}), []
    executor.run(work, 10, 120, ticks.append)
    assert work.outcomes == {
        **{value: Outcome(10 * value) for value in (1, 2, 3)},
        "raise": Outcome(error="ValueError: as asked"),
        "exit": Outcome(error="SystemExit: 3"),
    }
    assert max(ticks) == 1
    assert "under way" in executor.hold_up()


def test_a_tick_that_raises_stops_it(executor):
    work = Chain([Multiply(1)], {})
    with pytest.raises(SystemExit):
        executor.run(work, 10, 120, sys.exit)
    assert not work.outcomes


@pytest.mark.slow
def test_so_do_slurms_for_an_ordinary_user(site):
    site.pytest(__file__, "-k", " or ".join(ON_SLURM), passed=4)


@pytest.mark.slow
def test_a_serial_sweep_gives_the_numbers_of_workers(tmp_path, undisturbed):
    ibfu_sweep.sweep(write_study(tmp_path, TWELVE), tmp_path / "out", cluster="serial")
    assert_same_numbers(tmp_path / "out", undisturbed)


def test_slurms_commands_refuse_a_profile_that_is_not_slurms(tmp_path):
    with pytest.raises(ibfu_sweep.InputError, match="needs a SLURM profile"):
        ibfu_sweep.submit("fit", write_study(tmp_path), tmp_path / "out", cluster="serial")
    with pytest.raises(ibfu_sweep.InputError, match="needs a SLURM profile"):
        ibfu_sweep.try_cluster("serial", tmp_path)
