"""A model's evidence, quickly, for comparing many models."""

import numpy as np

from .laplace.marginal import TabulatedMarginal
from .laplace.modes import find_modes
from .laplace.ridges import find_ridges
from .low_rank import compressions
from .mcmc.independence import Jumps
from .mcmc.mixture import Mixture
from .mcmc.state import Target
from .model import Model
from .samplers.delayed_acceptance import NEARLY_LINEAR


def linearised_evidence(model: Model, rng: np.random.Generator) -> tuple[float, bool]:
    """log p(y) with eta linearised at the heaviest mode, and whether that is as good as exact."""
    compression = next(compressions(model), None)
    model = compression.core if compression else model
    with np.errstate(all="ignore"):
        modes = find_modes(model, rng)
        target = Target.tangent(model, modes[0].kappa)
        proposal = Mixture.of_modes(modes + find_ridges(model, modes))
        jumps = Jumps(TabulatedMarginal(model, target.surrogates), proposal, rng)
        bend = target.draw(jumps.start(16, rng), rng).log_weight.std()
        return jumps.evidence().log + model.log_constant, bool(bend < NEARLY_LINEAR)
