"""From a problem in the user's units to the engine's model in scaled ones."""

import json
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from threadpoolctl import threadpool_limits

from ..engine.distinct_inputs import DistinctInputs
from ..engine.emulators.emulator import EMULATORS
from ..engine.emulators.simulator import FunctionSimulator, Response, Simulator
from ..engine.hyperprior import FieldPrior, LogNormal
from ..engine.linalg import Array
from ..engine.model import Model, Specification
from ..store.folder import TrainedEmulator
from ..study.problem import Problem
from ..study.settings import Settings


def train_emulator(problem: Problem) -> TrainedEmulator | None:
    """The kind that best predicts each run from the others. None if eta is a function."""
    if problem.simulations is None:
        return None
    trained = []
    for name, kind in EMULATORS.items():
        # With more threads the sums would run in another order, and so would training.
        with threadpool_limits(1):
            emulator = kind.train(*_scaled_runs(problem))
            rmse = float(np.sqrt(np.mean(emulator.leave_one_out_errors() ** 2)))
        trained.append(TrainedEmulator(name, problem.output_scale * rmse, emulator.to_dict()))
    return min(trained, key=lambda each: each.loo_rmse)


def build_simulator(problem: Problem, trained: TrainedEmulator | None) -> Simulator:
    if trained:
        emulator = EMULATORS[trained.kind].restore(trained.saved, *_scaled_runs(problem))
        return _Remembering(emulator, len(problem.inputs.names))
    return FunctionSimulator(_ScaledFunction(problem), _scaled_bounds(problem))


def build_model(problem: Problem, simulator: Simulator, settings: Settings) -> Model:
    observed = problem.observations
    y, noise_sd = problem.scale_output(observed.y), problem.scaled_noise(observed.y)
    data = DistinctInputs.collapse(problem.inputs.scale(observed.x), y, noise_sd)
    return Model(data, simulator, specify(problem, settings))


def specify(problem: Problem, settings: Settings) -> Specification:
    def field(name: str, own: dict[str, float]) -> FieldPrior:
        length, sigma = (
            LogNormal(*(own.get(each, getattr(settings, each)) for each in (key, f"{key}_spread")))
            for key in (f"{name}_length", f"{name}_sigma")
        )
        return FieldPrior(length, sigma)

    names, own = problem.parameters.names, json.loads(settings.own_priors or "{}")
    kappa = tuple(field("kappa", own.get(name, {})) for name in names)
    return Specification(
        theta0=problem.parameters.scale(np.array(settings.best)),
        kappa=None if settings.method == "koh" else kappa,
        delta=None if settings.method == "ib" else field("delta", {}),
        orthogonal=settings.orthogonal,
        bounds=_scaled_bounds(problem),
        family=settings.kernel,
        unrotated=tuple(k for k, name in enumerate(names) if name in own),
    )


def _scaled_runs(problem: Problem) -> tuple[Array, Array, Array]:
    runs = problem.simulations
    assert runs
    x, theta = problem.inputs.scale(runs.x), problem.parameters.scale(runs.theta)
    return x, theta, problem.scale_output(runs.y)


def _scaled_bounds(problem: Problem) -> Array | None:
    return problem.parameters.scale(problem.bounds) if np.isfinite(problem.bounds).any() else None


@dataclass(frozen=True)
class _ScaledFunction:
    problem: Problem

    def __call__(self, inputs: Array, theta: Array) -> Array:
        problem = self.problem
        assert problem.function
        # Clipped again, since scaling there and back can land a hair outside a bound.
        theta = problem.parameters.unscale(theta).clip(*problem.bounds)
        return problem.scale_output(problem.function(problem.inputs.unscale(inputs), theta))


class _Remembering:
    """Every run of a study asks the emulator about the same few sets of inputs."""

    def __init__(self, emulator: Simulator, width: int) -> None:
        self._at = lru_cache(6)(lambda raw: emulator.at(np.frombuffer(raw).reshape(-1, width)))

    def at(self, inputs: Array) -> Response:
        return self._at(inputs.tobytes())
