"""A model's evidence, quickly, for comparing many models: by importance sampling of phi."""

import numpy as np

from .laplace.modes import find_modes
from .laplace.ridges import find_ridges
from .low_rank import reductions
from .mcmc.state import Target
from .mcmc.surrogate_transition import SurrogateTransition
from .model import Model
from .tuning import TUNING


def linearised_evidence(model: Model, rng: np.random.Generator) -> tuple[float, bool]:
    """log p(y) with eta linearised at the heaviest mode, and whether that is as good as exact."""
    model = next((each.reduced for each in reductions(model)), model)
    with np.errstate(all="ignore"):
        modes = find_modes(model, rng)
        target = Target.tangent(model, modes[0].kappa)
        transition = SurrogateTransition(target, modes + find_ridges(model, modes), rng)
        exact = bool(transition.draw(target, 16, rng).log_weight.std() < TUNING.nearly_linear)
        return transition.independence.evidence().log + model.log_constant, exact
