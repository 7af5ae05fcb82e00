"""Where the posterior's mass lies, divided into regions that one transport map each can serve."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..diagnostics import diagnose
from ..draws import Draws, quantities
from ..laplace.modes import batches, find_modes, finest_start, optimise_from
from ..laplace.newton import LaplaceComponent, stacked
from ..laplace.prior_search import search_prior
from ..laplace.ridges import find_ridges
from ..linalg import Array, Mask
from ..model import Model
from ..solvers.solver import Prior, Solver
from ..tuning import TUNING
from .state import Target
from .transport import stiff_functionals

_NEGLIGIBLE, _UNDERSTATED = 4, 4  # in log mass
Group = list[LaplaceComponent]


def find_groups(
    solver: Solver, rng: np.random.Generator, modes: Group | None = None
) -> list[Group]:
    """The first of each group is where its map is centred. The search may start from `modes`."""
    modes = modes or find_modes(solver, rng)
    ridges = find_ridges(solver, modes)
    others, starts = search_prior(solver, modes, rng)
    # A ridge may have crossed a valley, and then leads up to another mode.
    if starts := starts + ridges + finest_start(solver.model, best := modes[0]):
        modes = optimise_from(solver, *stacked(starts), modes)
        ridges = find_ridges(solver, modes) if modes[0].log_mass > best.log_mass + 1 else ridges
    found, groups = modes + ridges + others, list[Group]()
    phi, xi = np.array([each.phi for each in found]), _weights(solver, found)
    matter = _matter(solver, found, rng)
    gaps = np.zeros((0, len(found)))  # how much each map understates the posterior at each
    for number, each in enumerate(found):
        if groups and (not matter[number] or gaps[:, number].min() < TUNING.reached):
            groups[gaps[:, number].argmin()].extend([each] * (each.xi is None))
        else:
            groups.append([each])
            gaps = np.vstack([gaps, _log_weights(solver, each, phi, xi, rng)])
    return groups


def stiffened(target: Target, phi: Sequence[Array], rng: np.random.Generator) -> Target:
    """With the stiff directions that bring the first region's map nearest to the posterior.

    That is judged by the mean log weight (the evidence lower bound), at some of the region's `phi`.
    The cheaper maps are tried first. The other regions take directions by the same rule.
    """
    means = np.array([some.mean(0) for some in phi])
    found = [_functionals(target.only(s), mean, rng) for s, mean in enumerate(means)]
    (functionals, ratios), seed = found[0], rng.integers(2**63)
    limits = {int((ratios > each).sum()): each for each in TUNING.stiff if (ratios > each).any()}
    single, double = [(each, 0) for each in limits.values()], [(TUNING.informed, k) for k in limits]
    best = worst = (-np.inf, np.inf, np.inf, 0)  # the mean, the sd, the least ratio and `stiffest`
    for choices, enough in [
        ([(np.inf, 0)], TUNING.nearly_linear),
        (single, TUNING.needs_one_map),
        (double, 0),
    ]:
        for least, stiffest in choices:
            trial = replace(
                target.only(0), functionals=functionals[None, ratios > least], stiffest=stiffest
            )
            trial = trial.tilted(means[:1])
            logs = trial_weights(trial, phi[0], np.random.default_rng(seed), excess=False)
            logs = logs.clip(np.median(logs) - 10)  # a few hopeless draws must not decide
            best = max(best, (logs.mean(), logs.std(), least, stiffest))
        if best[1] < enough:
            break
        best = best if np.isfinite(best[2]) else worst  # a linear map fails in the tails
    chosen = [each[own > best[2]] for each, own in found]
    padded = [np.pad(each, [(0, max(map(len, chosen)) - len(each)), (0, 0)]) for each in chosen]
    return replace(target, functionals=np.array(padded), stiffest=best[3]).tilted(means)


def stiffened_like(target: Target, other: Target, phi: Array, rng: np.random.Generator) -> Target:
    """With as many stiff directions as the other has, at this phi. Each has one region."""
    functionals = _functionals(target, phi, rng)[0][None, : other.functionals.shape[1]]
    stiffest = min(other.stiffest, functionals.shape[1])
    return replace(target, functionals=functionals, stiffest=stiffest).tilted(phi[None])


def trial_weights(
    target: Target, phi: Array, rng: np.random.Generator, excess: bool = True
) -> Array:
    """The logs, of fresh draws from the first region's map."""
    parts = batches(target.solver, len(phi))
    return np.concatenate([target.draw(phi[some], rng, excess).log_weight for some in parts])


def stuck_chain_state(model: Model, draws: Draws, like: LaplaceComponent) -> LaplaceComponent:
    """The place where a chain has lingered longest, far from the others."""
    values = quantities(model, draws)
    worst = values[diagnose(values).ess_sd.argmin()]
    window = np.ones(max(1, worst.shape[1] // 8))
    distance = np.array([np.convolve(row, window, "same") for row in (worst - worst.mean()) ** 2])
    at = np.unravel_index(distance.argmax(), distance.shape)
    phi, kappa = draws.phi[at], draws.kappa[at]
    xi = Prior.given(model, model.hyperprior.values(phi[None])).whiten(kappa[None])[0]
    return LaplaceComponent(phi, like.covariance, kappa, like.log_mass, xi)


def _matter(solver: Solver, found: Group, rng: np.random.Generator) -> Mask:
    """Which of them could add to a parameter's variance, or to the mass, beside the first."""
    model, (phi, kappa), rows = solver.model, stacked(found), slice(0, solver.recorded)
    near = solver.approximate(solver.tangent(kappa[:1], True), model.hyperprior.values(phi[:1]))
    steps = [near.transform(z[None]) for z in rng.standard_normal((8, model.size))]
    theta = model.theta(kappa, rows)
    drawn = model.theta(near.prior.colour(near.mean[:, None] + np.stack(steps, 1))[0], rows)
    reach = (((theta - theta[0]) ** 2).mean(1) / (drawn.var(0).mean(0) + 1e-12)).max(1)
    # One draw from the prior understates its region's mass.
    logs = np.array([each.log_mass + _UNDERSTATED * (each.xi is not None) for each in found])
    return (logs + np.log1p(reach) > logs[0] - _NEGLIGIBLE) & [each.is_mode for each in found]


def _functionals(target: Target, phi: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    solver = target.solver
    linear = solver.approximate(target.linearisation, solver.model.hyperprior.values(phi[None]))
    return stiff_functionals(linear, solver.stiff, rng)


def _weights(solver: Solver, found: Group) -> Array:
    """xi at each. A mode's is the mean of its own linearisation."""
    phi, kappa = stacked(found)
    parts = [
        solver.approximate(
            solver.tangent(kappa[some], True), solver.model.hyperprior.values(phi[some])
        ).mean
        for some in batches(solver, len(found))
    ]
    pairs = zip(found, np.concatenate(parts), strict=True)
    return np.array([mean if each.xi is None else each.xi for each, mean in pairs])


def _log_weights(
    solver: Solver, centre: LaplaceComponent, phi: Array, xi: Array, rng: np.random.Generator
) -> Array:
    """At these places, under a map that is centred there."""
    target, logs = Target.tangent(solver, centre), []
    functionals, ratios = _functionals(target, centre.phi, rng)
    target = replace(target, functionals=functionals[None, ratios > min(TUNING.stiff)])
    for some in batches(solver, len(phi)):
        region = np.zeros(len(phi[some]), dtype=np.intp)
        transport = target.transport(region, phi[some])
        logs.append(
            target.state(region, phi[some], transport.inverse(xi[some]), transport).log_weight
        )
    return np.concatenate(logs)
