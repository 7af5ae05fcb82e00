"""The observations that a run sees, where a search keeps some from it or draws them afresh."""

from dataclasses import replace

import numpy as np

from ..engine.emulators.simulator import Simulator
from ..scoring.folds import split
from ..study.problem import Problem
from ..study.schema import CvSection
from ..study.settings import Settings


def outer_holdout(share: float) -> CvSection:
    return CvSection(scheme="holdout", share=share)


def variant(problem: Problem, settings: Settings, simulator: Simulator | None) -> Problem:
    """`simulator` is needed only for fresh noise."""
    if settings.withheld:
        return problem.without(split(problem, outer_holdout(settings.withheld))[0])
    if not settings.fresh_noise:
        return problem
    assert problem.truth and simulator
    observed, theta = problem.observations, problem.parameters.scale(problem.truth.theta)
    eta = simulator.at(problem.inputs.scale(observed.x)).mean(theta[None])[0]
    signal = eta + problem.truth.delta / problem.output_scale
    known = problem.scaled_noise(observed.y)
    misfit = np.sqrt(np.mean((problem.scale_output(observed.y) - signal) ** 2))
    sd = misfit if known is None else known
    y = signal + sd * np.random.default_rng(settings.fresh_noise).standard_normal(len(signal))
    return replace(problem, observations=replace(observed, y=problem.unscale_output(y)))
