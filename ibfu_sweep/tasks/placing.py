"""Given a fit: how much of its uncertainty is the emulator's, and where more runs would help."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.acquisition import most_informative
from ..engine.emulators.simulator import Runs
from ..engine.emulators.warped import Choice, WarpedGP
from ..engine.linalg import Array
from ..engine.posterior import Posterior
from ..search.design import Region
from .context import Context

_DRAWS = 100  # for the share
_CANDIDATES = 1200  # in one batch, whose cost grows with their square
_BATCH = 150
_ELSEWHERE = 0.15  # the share of the candidates that lie anywhere in the ranges
_WEIGHT_ELSEWHERE = 0.01  # of each, in case the posterior is not yet where it will be
_REACH = 0.5  # of a range: how far beyond it a run may go, where `bounds` allow that


@dataclass(frozen=True)
class Placing:
    context: Context
    posterior: Posterior
    region: Region
    rng: np.random.Generator

    def findings(self) -> dict[str, Any]:
        """The emulator's share of an observation's variance, for the output where it is most."""
        model, draws = self.posterior.model, self.posterior.thinned(_DRAWS).draws
        rows = slice(0, self.posterior.solver.recorded)
        theta = model.theta(draws.kappa, rows)
        response = model.simulator.at(model.data.points[rows])
        output = model.data.output[rows]
        variances = []
        for each in theta:
            error = response.moments(each[None])[1]
            variances.append(np.zeros(len(each)) if error is None else error[0].diagonal().clip(0))
        noise = model.noise_variances(model.hyperprior.values(draws.phi), rows)
        shares = np.mean(variances / (variances + noise), 0)
        by_output = np.bincount(output, shares) / np.bincount(output).clip(1)
        low, high = self._limits()
        beyond = ((theta < low) | (theta > high)).mean((0, 1))
        return {
            "emulator_share": float(by_output.max()),
            "output": self.context.problem.outputs[by_output.argmax()].name,
            "beyond": dict(
                zip(self.context.problem.parameters.names, beyond.tolist(), strict=True)
            ),
        }

    def next_runs(self, count: int, failed: Array) -> Array:
        """Rows of the region. `failed` are those of the runs that gave nothing."""
        chosen, succeeds = np.empty((0, len(self.region.low))), self._classifier(failed)
        while len(chosen) < count:
            # Those of earlier batches are taken first, at no cost to this one.
            rows, weights = self._candidates()
            chances = np.ones(len(rows)) if succeeds is None else self._chances(succeeds, rows)
            parts = self._covariances(np.vstack([rows, earlier := chosen[-_CANDIDATES:]]))
            parts = [(_given_last(c, len(earlier), noise), noise) for c, noise in parts]
            covariances, noises = zip(*parts, strict=True)
            size = min(_BATCH, count - len(chosen))
            picked = most_informative(covariances, noises, weights * chances, chances, size)
            chosen = np.vstack([chosen, rows[picked]])
        return chosen

    def _limits(self) -> Array:
        """Of the scaled parameters. A run leaves the range only of one that has bounds."""
        problem = self.context.problem
        bounds = problem.parameters.scale(problem.bounds).clip(-_REACH, 1 + _REACH)
        return np.where(np.isfinite(problem.bounds).any(0), bounds, [[0], [1]])

    def _candidates(self) -> tuple[Array, Array]:
        """Mostly draws of the posterior: at the observed inputs, and on the way between them."""
        problem, region, rng = self.context.problem, self.region, self.rng
        model, kappa = self.posterior.model, self.posterior.draws.kappa
        count = int(_CANDIDATES * (1 - _ELSEWHERE))
        inputs = model.data.inputs[: self.posterior.solver.recorded]
        theta = model.theta(kappa[rng.integers(len(kappa), size=count)], slice(0, len(inputs)))
        x = problem.inputs.scale(problem.inputs.decode(inputs))[:, region.free]
        first = rng.integers(len(x), size=count)
        gaps = np.linalg.norm(inputs[first, None] - inputs, axis=-1)
        near = np.where(gaps > 0, gaps, np.inf).argsort(1)[:, : 2 * max(x.shape[1], 1)]
        second = near[np.arange(count), rng.integers(near.shape[1], size=count)]
        ends = [np.c_[x[each], theta[np.arange(count), each]] for each in (first, second)]
        step = rng.uniform(-0.5, 0.5, (count, 1)).clip(0)  # half stay at an observation
        rows, split = ends[0] + step * (ends[1] - ends[0]), x.shape[1]
        for i, name in enumerate(region.names):
            rows[:, i] = ends[0][:, i] if name in problem.inputs.levels else rows[:, i]
        rows[:, :split] = rows[:, :split].clip(region.low[:split], region.high[:split])
        rows[:, split:] = rows[:, split:].clip(*self._limits())
        rows = np.unique(rows[region.allows(rows)], axis=0)
        others = region.random(_CANDIDATES - len(rows), rng)
        weights = np.r_[np.ones(len(rows)), np.full(len(others), _WEIGHT_ELSEWHERE)]
        return np.vstack([rows, others]), weights

    def _covariances(self, rows: Array) -> list[tuple[Array, float]]:
        """With the simulator's noise, in units of the observations'. A curve has three."""
        problem, model, parts = self.context.problem, self.posterior.model, []
        x, theta = self.region.split(rows)
        scales = model.likelihood.scales(model.hyperprior.values(self.posterior.draws.phi)).mean(0)
        for j, (runs, trained) in enumerate(zip(problem.runs, self.context.emulators, strict=True)):
            unit = scales[j] * model.likelihood.unit[model.data.of_output[j]].mean()
            own = Choice.read(trained.saved).noise ** 2
            seen = problem.observations.x[problem.observations.output == j]
            places = (
                np.quantile(seen, [0.15, 0.5, 0.85], axis=0) if runs.axis is not None else seen[:1]
            )
            for place in places:
                points = problem.points(np.where(self.region.free, x, place), np.full(len(x), j))
                response = self.context.simulator.at(points)
                error = response.moments(problem.parameters.scale(theta)[None])[1]
                assert error is not None
                parts.append((error[0] / unit / len(places), own / unit / len(places)))
        return parts

    def _classifier(self, failed: Array) -> WarpedGP | None:
        """A regression of success on the runs' places."""
        if not len(failed):
            return None
        rows = np.vstack([worked := self.region.simulated(), failed])
        labels = np.r_[np.ones(len(worked)), np.zeros(len(failed))]
        return WarpedGP.train(Runs(*self._as_the_engine_takes(rows), labels), quickly=True)

    def _chances(self, classifier: WarpedGP, rows: Array) -> Array:
        """Next to nothing where failure is as likely as not."""
        inputs, theta = self._as_the_engine_takes(rows)
        return (2 * classifier.at(inputs).mean(theta[None])[0] - 1).clip(1e-3, 1) ** 4

    def _as_the_engine_takes(self, rows: Array) -> tuple[Array, Array]:
        encoded, count = self.region.encoded(rows), self.posterior.model.parameters
        return encoded[:, :-count], encoded[:, -count:]


def _given_last(covariance: Array, count: int, noise: float) -> Array:
    """Of the other points, once the last `count` have been run."""
    if not count:
        return covariance
    cross, among = covariance[:-count, -count:], covariance[-count:, -count:]
    among = among + (noise + 1e-6 * among.diagonal().max() + 1e-300) * np.eye(count)
    return covariance[:-count, :-count] - cross @ np.linalg.solve(among, cross.T)
