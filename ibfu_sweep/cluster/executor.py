"""What an executor must do. It knows nothing of calibration."""

import pkgutil
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from . import BORROWED, EXECUTORS

if TYPE_CHECKING:  # each core's process imports this module, and has no need of Dask or pydantic
    from ..batch.queue import Queue
    from .profile import Profile


class Outcome(NamedTuple):
    result: Any = None
    error: str | None = None


class Work(Protocol):
    """A source of tasks. A task is hashable, and has a method `run(context)`."""

    may_wait: bool  # whether tasks may be taken before there is a core for them

    def demand(self) -> int:
        """How many cores it could use now, counting tasks under way. 0 once it is finished."""

    def take(self) -> Any:
        """The next task, or None if none is ready."""

    def is_urgent(self, task: Any) -> bool:
        """Whether one that was just taken goes before those that wait."""

    def finish(self, task: Any, outcome: Outcome) -> None:
        """Called once for each task taken, while there is any demand."""


@dataclass(frozen=True)
class Placement:
    profile: "Profile"
    workers: int | None  # the most tasks to do at once
    folder: Path  # of the results
    logs: Path
    link: Path  # for the scheduler's address and keys
    queue: "Queue"
    holds: Callable[[], bool]  # false once another driver has taken the folder over
    width: int = 1  # the cores that a task takes
    borrowed: Any = None  # the user's own Dask client or cluster, in the profile's place


class Executor(Protocol):
    def __init__(self, placement: Placement) -> None:
        """It refuses a placement that cannot work, and starts nothing yet."""

    def run(self, work: Work, context: Any, timeout_s: float, tick: Callable[[int], None]) -> None:
        """Do all of `work`. `tick` is called often, with the cores at work, and may raise."""

    def hold_up(self) -> str:
        """During `run`, what it is waiting for."""


def executor_for(placement: Placement) -> Executor:
    kind = EXECUTORS[placement.profile.mode] if placement.borrowed is None else BORROWED
    return pkgutil.resolve_name(f"{__package__}.{kind}")(placement)


def timed_out(timeout_s: float) -> Outcome:
    return Outcome(error=f"it did not end within sampler.timeout_s = {timeout_s:g}")


def attempt(function: Callable[[Any], Any], argument: Any) -> Outcome:
    """A failure costs only its own task, even if a simulator calls sys.exit."""
    try:
        return Outcome(function(argument))
    except (Exception, SystemExit) as error:
        with suppress(OSError):
            traceback.print_exc()
        return Outcome(error=f"{type(error).__name__}: {error}")
