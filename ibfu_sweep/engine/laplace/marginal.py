"""The density of phi under a linearisation, in which every term integrates out.

Its curvature is taken to be the average information matrix (Gilmour et al. 1995).
"""

from typing import NamedTuple

import numpy as np

from ..linalg import Array, chunks, times
from ..model import joined
from ..solvers.solver import Linearisation, Solver


class Expansion(NamedTuple):
    """log p(phi) p(y | phi) to second order in phi, and the fields that it implies."""

    value: Array  # (b,)
    gradient: Array  # (b, p)
    information: Array  # (b, p, p), positive definite
    kappa: Array  # (b, r), its conditional mean


def log_marginal(solver: Solver, linear: Linearisation, phi: Array) -> Array:
    """For any number of phis, under one linearisation."""
    prior, parts = solver.model.hyperprior, chunks(len(phi), solver.entries, room=400_000)
    logs = [solver.marginal(linear, prior.values(phi[some])).log_likelihood for some in parts]
    return np.concatenate([np.zeros(0), *logs]) + prior.log_density(phi)


def expand(solver: Solver, linear: Linearisation, phi: Array, curvature: bool = True) -> Expansion:
    """With a = S^-1 (y - offset) and S_i = dS / d phi_i, the gradient is tr((a a' - S^-1) S_i) / 2.

    The curvature is (S_i a)' S^-1 (S_j a) / 2, which needs no product of matrices. Without
    `curvature`, the information is left at 0.
    """
    model, prior, likelihood = solver.model, solver.model.hyperprior, solver.model.likelihood
    values = prior.values(phi)
    noise, marginal = likelihood.derivatives(values), solver.marginal(linear, values)
    curvatures = solver.curvatures(linear, values, marginal, noise.noise)
    a = marginal.covariance.solve(likelihood.centre(values) - linear.offset)
    pulls = model.split(model.collect(linear.slope * a[:, None]))
    pulls += [each.basis.collect(model.project_transposed(a)[:, None]) for each in model.of_output]

    gradient, means = np.zeros(values.array.shape), []
    pushes = np.zeros((*gradient.shape, curvature * a.shape[1]))  # S_i a
    for number, field in enumerate(model.fields):
        term, sigma = field.term, field.sigmas(values)
        pull, bend = sigma * pulls[number], curvatures.of_fields[number]
        means.append(sigma * times(marginal.correlations[number], pull))
        changes = [(term.sigmas, field.sigma_of, marginal.correlations[number], 2.0)]
        if term.lengths:
            whose = np.indices(field.shape)[0]
            changes.append(
                (term.lengths, whose, field.kernel.derivative(values[term.lengths]), 1.0)
            )
        for names, whose, change, factor in changes:
            own = factor * (whose == np.arange(len(names))[:, None, None])  # (names, c, s)
            moved = times(change, pull)
            by_node = pull * moved - sigma * times(change * bend, sigma)
            gradient[:, prior.places(names)] += 0.5 * joined([by_node]) @ joined([own]).T
            if curvature and names:
                push = field.basis.expand(own * (sigma * moved)[:, None])
                if field in model.of_output:
                    pushes[:, prior.places(names)] += model.project(push[:, :, 0])
                else:
                    slope = linear.slope[:, None, model.slots[number]]
                    pushes[:, prior.places(names)] += (push * slope).sum(2)

    of_noise = prior.places(likelihood.names)
    push = (np.multiply if likelihood.independent else times)(noise.noise, a[:, None])
    gradient[:, of_noise] += 0.5 * (times(push, a) - curvatures.of_noise) + noise.gradient
    gradient[:, of_noise] -= 0 if noise.centre is None else times(noise.centre, a)
    of_prior, bend = prior.derivatives(phi)
    information = np.zeros((len(phi), prior.size, prior.size))
    if curvature:
        pushes[:, of_noise], extra = push, np.zeros((len(phi), *[len(prior.names)] * 2))
        extra[:, of_noise[:, None], of_noise] = noise.information
        information = 0.5 * marginal.covariance.gram(pushes[:, prior.free])
        information += extra[:, prior.free[:, None], prior.free]
        information *= np.outer(prior.free_spread, prior.free_spread)
        information += bend
    return Expansion(
        marginal.log_likelihood + prior.log_density(phi),
        of_prior + gradient[:, prior.free] * prior.free_spread,
        information,
        joined(means[: len(model.of_parameters)]),
    )
