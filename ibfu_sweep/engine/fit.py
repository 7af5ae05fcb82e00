"""One calibration: a sampler, with the smaller solver."""

from dataclasses import replace

import numpy as np

from .bands import Weighting
from .mcmc.evidence import Evidence
from .model import Model
from .posterior import Posterior
from .preparation import Prepared
from .prior import allowed_share
from .samplers.chains import Chains, sample

_MOST_REFINEMENTS = 2


def fit(
    model: Model, rng: np.random.Generator, min_ess: float, max_draws: int, algorithm: str = "fast"
) -> tuple[Posterior, Chains]:
    """Algorithm 1 is a check on everything else, so no basis is truncated for it."""
    prepared = Prepared.of(model, rng, dense=algorithm != "fast")
    for refinements in range(_MOST_REFINEMENTS + 1):
        chains = sample(
            solver := prepared.solver, rng, min_ess, max_draws, algorithm, prepared.modes
        )
        with np.errstate(all="ignore"):
            approximate, mendable = prepared.shortfall(draws := chains.draws.flat())
            if not (mendable and prepared.modes and refinements < _MOST_REFINEMENTS):
                break
            prepared = prepared.refined(draws, rng)
    evidence = chains.evidence and under_constraints(chains.evidence, solver.model)
    posterior = Posterior(solver, draws, Weighting.even(len(draws.phi)), len(chains.draws.phi))
    return posterior, replace(chains, evidence=evidence, approximate=approximate)


def under_constraints(evidence: Evidence, model: Model, known: dict | None = None) -> Evidence:
    """That of the prior cut down to where the constraints hold, from that of the whole prior."""
    if model.specification.margins is None:
        return evidence
    share, count = allowed_share(model, known)
    with np.errstate(divide="ignore"):
        error = np.hypot(evidence.error, np.sqrt((1 - share) / (share * count)))
        return Evidence(float(evidence.log - np.log(share)), float(error))
