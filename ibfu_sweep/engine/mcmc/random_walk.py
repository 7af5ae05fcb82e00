"""A random walk in the noise variances, with z held.

The normal that stands in for another likelihood is too sure of them. So moves that it guides would
linger in their tails.
"""

import numpy as np

from .independence import Proposal
from .state import State, Target, metropolis_accept

_STEP = 3  # sds of that normal, if one variance moves


def move_noise(target: Target, proposal: Proposal, state: State, rng: np.random.Generator) -> State:
    model, prior = target.solver.model, target.solver.model.hyperprior
    if not (own := np.isin(prior.free, prior.places(model.likelihood.names))).any():
        return state
    sds = np.sqrt(proposal.covariances.diagonal(0, 1, 2))[state.region]
    phi = state.phi + _STEP * own * sds * rng.standard_normal(sds.shape) / own.sum() ** 0.5
    proposed = target.state(state.region, phi, state.z)
    return metropolis_accept(state, proposed, proposed.log_marginal - state.log_marginal, rng)[0]
