"""From a problem in the user's units to the engine's model in scaled ones."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from threadpoolctl import threadpool_limits

from ..engine.distinct_inputs import DistinctInputs, split_points
from ..engine.emulators.emulator import EMULATORS
from ..engine.emulators.simulator import FunctionSimulator, Response, Simulator
from ..engine.emulators.stack import Stack
from ..engine.hyperprior import FieldPrior, InverseGamma, LogNormal
from ..engine.linalg import Array
from ..engine.model import Model, Specification
from ..store.folder import TrainedEmulator
from ..study.emulated import restored, scaled_runs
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
        return FunctionSimulator(_ScaledFunction(problem), _scaled_bounds(problem))
    emulators = [restored(problem, j, each.kind, each.saved) for j, each in enumerate(trained)]
    return _Remembering(Stack(emulators) if problem.several else emulators[0])


def build_model(problem: Problem, simulator: Simulator, settings: Settings) -> Model:
    observed, known = problem.observations, np.array([o.known_noise for o in problem.outputs])
    points, y = problem.points(observed.x, observed.output), problem.transform().scale(observed.y)
    data = DistinctInputs.collapse(points, y, problem.scaled_noise(observed.y), known)
    return Model(data, simulator, specify(problem, settings))


def specify(problem: Problem, settings: Settings) -> Specification:
    def field(name: str, own: dict[str, float]) -> FieldPrior:
        length, sigma = (
            LogNormal(*(own.get(each, getattr(settings, each)) for each in (key, f"{key}_spread")))
            for key in (f"{name}_length", f"{name}_sigma")
        )
        # With no inputs a length has no effect, and is not sampled.
        return FieldPrior(length if problem.inputs.names else LogNormal(1, 0), sigma)

    names, own = problem.parameters.names, json.loads(settings.own_priors or "{}")
    kappa = tuple(field("kappa", own.get(name, {})) for name in names)
    median, spread = settings.prior_noise_sd, settings.noise_sd_spread
    return Specification(
        noise=LogNormal(median, spread or 0.0) if median else InverseGamma(),
        theta0=problem.parameters.scale(np.array(settings.best)),
        kappa=None if settings.method == "koh" else kappa,
        delta=None if settings.method == "ib" else field("delta", {}),
        orthogonal=settings.orthogonal,
        bounds=_scaled_bounds(problem),
        family=settings.kernel,
        unrotated=tuple(k for k, name in enumerate(names) if name in own),
    )


def _scaled_bounds(problem: Problem) -> Array | None:
    return problem.parameters.scale(problem.bounds) if np.isfinite(problem.bounds).any() else None


@dataclass(frozen=True)
class _ScaledFunction:
    problem: Problem

    @cached_property
    def transform(self) -> Transform:
        return self.problem.transform(0)

    def __call__(self, points: Array, theta: Array) -> Array:
        problem = self.problem
        assert problem.function
        inputs, output = split_points(points, len(problem.outputs))
        # Clipped again, since scaling there and back can land a hair outside a bound.
        theta = problem.parameters.unscale(theta).clip(*problem.bounds)
        values = problem.function(problem.inputs.decode(inputs), theta, len(problem.outputs))
        if not problem.several:
            return self.transform.scale(values[:, 0])
        return problem.transform(output).scale(values[np.arange(len(values)), output])


class _Remembering:
    """Every run of a study asks the emulator about the same few sets of points."""

    def __init__(self, emulator: Simulator) -> None:
        self._at = lru_cache(6)(lambda raw, shape: emulator.at(np.frombuffer(raw).reshape(shape)))

    def at(self, points: Array) -> Response:
        return self._at(points.tobytes(), points.shape)
