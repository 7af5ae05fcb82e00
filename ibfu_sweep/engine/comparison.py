"""A model's evidence, quickly, for comparing many models: by importance sampling."""

from functools import partial

import numpy as np
from scipy.special import logsumexp

from .fit import under_constraints
from .laplace.marginal import log_marginal
from .laplace.modes import find_modes
from .laplace.ridges import find_ridges
from .mcmc.adaptive_importance import AdaptiveImportance
from .mcmc.evidence import Evidence
from .mcmc.mixture import AdaptiveMixture, effective_size
from .mcmc.regions import stiffened, trial_weights
from .mcmc.state import Target
from .model import Model
from .truncation import choose

_DRAWS = 64
_ENOUGH = 0.25  # of them, as an effective size


def quick_evidence(model: Model, rng: np.random.Generator) -> tuple[float, bool]:
    """log p(y), from one map at the heaviest mode, and whether that is as good as exact."""
    solver, modes = choose(model, rng)
    with np.errstate(all="ignore"):
        modes = modes or find_modes(solver, rng)
        target, mixture = (
            Target.tangent(solver, modes[0]),
            AdaptiveMixture.of_components(modes + find_ridges(solver, modes)),
        )
        of_phi = AdaptiveImportance(
            partial(log_marginal, solver, target.linearisation), mixture, rng
        )
        phi = of_phi.resampled(_DRAWS, rng)
        logs = trial_weights(stiffened(target, [phi[:16]], rng), phi, rng)
        log = of_phi.evidence().log + logsumexp(logs) - np.log(_DRAWS)
        exact = effective_size(np.exp(logs - logs.max())) > _ENOUGH * _DRAWS
    return under_constraints(Evidence(log, 0), model).log, bool(exact)
