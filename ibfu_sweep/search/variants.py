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


def has_plain_noise(problem: Problem, settings: Settings) -> bool:
    """Whether the observations differ from the truth only by noise that `variant` can draw."""
    censored = problem.observations.censored is not None
    return not (problem.scattered or censored or settings.nu or settings.noise_along)


def variant(problem: Problem, settings: Settings, simulator: Simulator | None) -> Problem:
    """`simulator` is needed only for fresh noise."""
    if settings.withheld:
        (rows,) = split(problem, outer_holdout(settings.withheld), settings.noise_along)
        return problem.without(rows)
    if not settings.fresh_noise:
        return problem
    assert problem.truth and simulator
    observed, theta = problem.observations, problem.parameters.scale(problem.truth.theta)
    eta = simulator.at(problem.points(observed.x, observed.output)).mean(theta[None])[0]
    transform, known = problem.transform(), problem.scaled_noise(observed.y)
    signal = eta + problem.truth.delta / transform.unit
    squares = np.bincount(observed.output, (transform.scale(observed.y) - signal) ** 2)
    noise = np.random.default_rng(settings.fresh_noise).standard_normal(len(signal))
    if known is not None and known.ndim == 2:
        noise = np.linalg.cholesky(known) @ noise
    else:  # where it is not known, the noise is as large as the observations' own misfit
        noise *= problem.scaled_noise_sds((squares / np.bincount(observed.output))[None])[0]
    return replace(problem, observations=replace(observed, y=transform.unscale(signal + noise)))
