"""A model's evidence, quickly, for comparing many models: by importance sampling."""

from functools import partial

import numpy as np
from scipy.special import logsumexp

from .fit import under_constraints
from .laplace.marginal import log_marginal
from .laplace.modes import find_modes
from .laplace.newton import LaplaceComponent
from .laplace.ridges import find_ridges
from .mcmc.adaptive_importance import AdaptiveImportance
from .mcmc.evidence import Evidence
from .mcmc.mixture import AdaptiveMixture, effective_size
from .mcmc.regions import stiffened, trial_weights
from .mcmc.state import Target
from .model import Model
from .preparation import Prepared
from .solvers.data_space import DataSpace
from .solvers.solver import Solver

_DRAWS = 64
_ENOUGH = 0.25  # of them, as an effective size
_MODES = 3  # that are tried


def quick_evidence(model: Model, rng: np.random.Generator) -> tuple[float, bool]:
    """log p(y), from one map at a mode, and whether that is as good as exact.

    A map that misses the posterior gives too little, so the next modes are tried after it.
    """
    # Curves keep their knots, which suit any model that fits them.
    prepared = None if model.data.between else Prepared.of(model, rng)
    solver, modes = (prepared.solver, prepared.modes) if prepared else (DataSpace(model), None)
    log, exact = -np.inf, False
    with np.errstate(all="ignore"):
        modes = modes or find_modes(solver, rng)
        for first in range(min(len(modes), _MODES)):
            found, even = _from_first(solver, modes[first:], rng)
            if found > log:
                log, exact = found, even
            if even:
                break
    return under_constraints(Evidence(log, 0), model).log, exact


def _from_first(
    solver: Solver, modes: list[LaplaceComponent], rng: np.random.Generator
) -> tuple[float, bool]:
    target = Target.tangent(solver, modes[0])
    mixture = AdaptiveMixture.of_components(modes + find_ridges(solver, modes))
    of_phi = AdaptiveImportance(partial(log_marginal, solver, target.linearisation), mixture, rng)
    phi = of_phi.resampled(_DRAWS, rng)
    logs = trial_weights(stiffened(target, [phi[:16]], rng), phi, rng)
    log = of_phi.evidence().log + logsumexp(logs) - np.log(_DRAWS)
    return float(log), bool(effective_size(np.exp(logs - logs.max())) > _ENOUGH * _DRAWS)
