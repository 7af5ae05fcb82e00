"""Warnings that need no fit, of faults that may keep one from converging."""

from ..analysis.blind_spots import pulled_notes
from ..analysis.checks import finding_notes
from ..engine.emulators.simulator import Simulator
from ..study.problem import Problem
from ..study.settings import Settings
from ..tasks.blind_spots import edges_ahead
from ..tasks.checks import checks_ahead


def notes_ahead(problem: Problem, settings: Settings, simulator: Simulator) -> list[str]:
    notes = pulled_notes(problem, edges_ahead(problem, settings, simulator))
    return notes + finding_notes(problem, settings, checks_ahead(problem, settings, simulator))
