"""A run's draws, in a form that does not depend on the engine's order of inputs or its rotation."""

import numpy as np

from ..engine.bands import Weighting
from ..engine.draws import Sample
from ..engine.linalg import Array
from ..engine.low_rank import LowRank
from ..engine.model import Model
from ..engine.posterior import Posterior

_KEPT = 2000  # draws, or a few times the ESS if that is more


def pack(posterior: Posterior, ess: float) -> dict[str, Array]:
    model, draws, reduction = posterior.model, posterior.draws, posterior.reduction
    stride = max(1, int(len(draws.phi) / max(_KEPT, 3 * ess)))
    kept = np.arange(len(draws.phi)).reshape(posterior.chains, -1)[:, ::stride].ravel()
    rows = np.unique(model.data.of_row, return_index=True)[1]
    stored = {
        "observation": (rows[reduction.nodes] if reduction else rows).astype(float),
        "chains": np.array(float(posterior.chains)),
        "log_hyperparameters": model.hyperprior.logs(draws.phi[kept]),
        "kappa": model.basis.rotation @ draws.kappa[kept],
        "twin": model.basis.rotation @ draws.antithetic[kept],
    }
    return stored | ({"resolution": np.array(reduction.length)} if reduction else {})


def unpack(model: Model, stored: dict[str, Array]) -> Posterior:
    inputs, reduction = model.data.of_row[stored["observation"].astype(int)], None
    order = inputs.argsort()
    if "resolution" in stored:
        reduction, order = LowRank.at(model, float(stored["resolution"]), inputs), np.sort(order)
    pair = (model.basis.rotation.T @ stored[name][..., order] for name in ("kappa", "twin"))
    sample = Sample(model.hyperprior.standardised(stored["log_hyperparameters"]), *pair)
    even = Weighting.even(len(sample.phi))
    return Posterior(model, sample, even, int(stored["chains"]), reduction)
