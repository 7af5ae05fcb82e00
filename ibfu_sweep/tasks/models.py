"""From a problem in the user's units to the engine's model in scaled ones."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..engine.distinct_inputs import split_points
from ..engine.emulators.emulator import EMULATORS
from ..engine.emulators.simulator import FunctionSimulator, Response, Simulator
from ..engine.emulators.stack import Stack
from ..engine.hyperprior import InverseGamma, LogNormal
from ..engine.likelihoods.along_curves import AlongCurves
from ..engine.likelihoods.known_covariance import KnownCovariance
from ..engine.likelihoods.likelihood import Likelihood, NoisePrior
from ..engine.likelihoods.non_normal import NonNormal
from ..engine.likelihoods.normal import Normal
from ..engine.linalg import Array
from ..engine.links import Quantile
from ..engine.model import Model
from ..engine.specification import Specification
from ..engine.terms import FieldPrior
from ..store.folder import TrainedEmulator
from ..study.emulated import restored, scaled_runs
from ..study.points import columns, curves_of, every_point
from ..study.problem import Problem
from ..study.settings import Settings
from ..study.variables import Transform

_FEW_RUNS = 200  # up to which even many emulators can be trained thoroughly


def train_emulators(problem: Problem) -> tuple[TrainedEmulator, ...]:
    """For each output, the kind that best predicts each run from the others."""
    best = []
    for j in range(len(problem.runs)):
        runs, trained = scaled_runs(problem, j), []
        for name, kind in EMULATORS.items():
            # With more threads the sums would run in another order, and so would training.
            with threadpool_limits(1):
                if kind.takes(runs):
                    emulator = kind.train(
                        runs, quickly=problem.several and len(runs.theta) > _FEW_RUNS
                    )
                    rmse = float(np.sqrt(np.mean(emulator.leave_one_out_errors() ** 2)))
                    unit = problem.outputs[j].scale
                    trained.append(TrainedEmulator(name, unit * rmse, emulator.to_dict()))
        best.append(min(trained, key=lambda each: each.loo_rmse))
    return tuple(best)


def build_simulator(problem: Problem, trained: Sequence[TrainedEmulator]) -> Simulator:
    if not trained:
        scaled = _ScaledFunction(problem)
        return FunctionSimulator(scaled, _scaled_bounds(problem), scaled.inputs, scaled.theta)
    emulators = [restored(problem, j, each.kind, each.saved) for j, each in enumerate(trained)]
    specimen = [problem.inputs.start(len(problem.inputs.names))] * bool(problem.specimens)
    return _Remembering(Stack(emulators) if problem.several else emulators[0], specimen)


def build_model(problem: Problem, simulator: Simulator, settings: Settings) -> Model:
    return Model(_likelihood(problem, settings), simulator, specify(problem, settings))


def _likelihood(problem: Problem, settings: Settings) -> Likelihood:
    observed, known = problem.observations, np.array([k.known_noise for k in problem.outputs])
    y, sd = problem.transform().scale(observed.y), problem.scaled_noise(observed.y)
    if sd is not None and sd.ndim == 2:
        return KnownCovariance(every_point(problem), y, sd)
    if settings.noise_along:
        return AlongCurves(curves_of(problem, settings), y, sd, known)
    if settings.nu or observed.censored is not None:
        return NonNormal(every_point(problem), y, sd, known, settings.nu, observed.censored)
    return Normal(every_point(problem), y, sd, known)


def specify(problem: Problem, settings: Settings) -> Specification:
    def field(name: str, inputs: tuple[str, ...] | None, own: dict) -> FieldPrior | None:
        length, sigma = (
            LogNormal(*(own.get(each, getattr(settings, each)) for each in (key, f"{key}_spread")))
            for key in (f"{name}_length", f"{name}_sigma")
        )
        return None if inputs is None else FieldPrior(length, sigma, columns(problem, inputs))

    def of_study(key: str) -> LogNormal:
        return LogNormal(getattr(settings, key), getattr(settings, f"{key}_spread"))

    names, own = problem.parameters.names, json.loads(settings.own_priors or "{}")
    known, correlation = problem.knowledge, np.eye(len(names))
    for *pair, value in known.correlations:
        one, other = map(names.index, pair)
        correlation[one, other] = correlation[other, one] = value
    median, spread = settings.prior_noise_sd, settings.noise_sd_spread
    noise = NoisePrior(LogNormal(median, spread or 0.0) if median else InverseGamma())
    apart = {*own, *known.priors, *known.varies}
    return Specification(
        noise=noise._replace(length=of_study("noise_length")) if settings.noise_along else noise,
        theta0=problem.parameters.scale(np.array(settings.best)),
        kappa=tuple(
            field("kappa", settings.kappa_inputs(problem, k), own.get(k, {})) for k in names
        ),
        delta=field("delta", settings.delta_inputs(problem), {}),
        orthogonal=settings.orthogonal,
        bounds=_scaled_bounds(problem),
        family=settings.kernel,
        unrotated=tuple(k for k, name in enumerate(names) if name in apart),
        priors=tuple(_level(problem, k, settings.method == "koh") for k in range(len(names))),
        correlation=correlation,
        margins=partial(_margins, problem) if known.constraints else None,
        scatter=tuple(of_study("scatter_sigma") if k in problem.scattered else None for k in names),
    )


def _level(problem: Problem, k: int, uniform: bool) -> Quantile | None:
    """A parameter's stated prior. With none, its level is `uniform` over its range, or its best."""
    parameters, name = problem.parameters, problem.parameters.names[k]
    if (prior := problem.knowledge.priors.get(name)) is None:
        return Quantile() if uniform else None
    in_logs, (start, end) = prior.log or prior.kind == "lognormal", parameters.ends[:, k]
    with np.errstate(divide="ignore"):
        low, high, mean = (np.log if in_logs else np.array)([prior.low, prior.high, prior.centre])
    warp: Any = None if in_logs == (name in parameters.logged) else "exp" if in_logs else "log"
    sd = None if prior.kind == "uniform" else prior.width
    return Quantile(low, high, mean, sd, warp, -start / (end - start), 1 / (end - start))


def _margins(problem: Problem, points: Array, theta: Array) -> Array:
    x = problem.inputs.decode(split_points(points, len(problem.outputs))[0])
    return problem.margins(x, problem.parameters.unscale(theta))


def _scaled_bounds(problem: Problem) -> Array | None:
    return problem.parameters.scale(problem.bounds) if np.isfinite(problem.bounds).any() else None


@dataclass(frozen=True)
class _ScaledFunction:
    problem: Problem

    @cached_property
    def transform(self) -> Transform:
        return self.problem.transform(0)

    def inputs(self, points: Array) -> Array:
        """In the user's units, and then the number of the output, if there are several."""
        inputs, output = split_points(points, len(self.problem.outputs))
        x = self.problem.inputs.decode(inputs)
        return np.c_[x, output] if self.problem.several else x

    def theta(self, scaled: Array) -> Array:
        theta, bounds = self.problem.parameters.unscale(scaled), self.problem.bounds
        # Clipped again, since scaling there and back can land a hair outside a bound.
        return theta.clip(*bounds) if np.isfinite(bounds).any() else theta

    def __call__(self, inputs: Array, theta: Array) -> Array:
        problem = self.problem
        assert problem.function
        x, output = split_points(inputs, len(problem.outputs))
        values = problem.function(np.ascontiguousarray(x), theta, len(problem.outputs))
        if not problem.several:
            return self.transform.scale(values[:, 0])
        return problem.transform(output).scale(values[np.arange(len(values)), output])


class _Remembering:
    """Every run of a study asks the emulator about the same few sets of points."""

    def __init__(self, emulator: Simulator, unseen: list[int]) -> None:
        """`unseen` are the columns of the points that it does not take."""
        self._unseen = unseen
        self._at = lru_cache(6)(lambda raw, shape: emulator.at(np.frombuffer(raw).reshape(shape)))

    def at(self, points: Array) -> Response:
        points = np.delete(points, self._unseen, 1)
        return self._at(points.tobytes(), points.shape)
