"""Warnings that need no fit, of faults that may keep one from converging."""

import threading

from ..analysis.blind_spots import pulled_notes
from ..analysis.checks import finding_notes
from ..engine.emulators.simulator import Simulator
from ..study.problem import Problem
from ..study.settings import Settings
from ..tasks.blind_spots import edges_ahead
from ..tasks.checks import checks_ahead

_PATIENCE_S = 5


def notes_ahead(problem: Problem, settings: Settings, simulator: Simulator) -> list[str]:
    """A function that is slow, or hangs, must not hold up the runs. They find the same later."""
    notes: list[str] = []

    def look() -> None:
        notes.extend(pulled_notes(problem, edges_ahead(problem, settings, simulator)))
        notes.extend(finding_notes(problem, settings, checks_ahead(problem, settings, simulator)))

    (thread := threading.Thread(target=look, daemon=True)).start()
    thread.join(_PATIENCE_S)
    return list(notes)
