"""A run's draws, in a form that does not depend on the engine's order of sites or its rotation."""

import numpy as np

from ..engine.linalg import Array
from ..engine.model import Model
from ..engine.prediction import Sample

_KEPT = 2000


def pack(model: Model, sample: Sample) -> dict[str, Array]:
    phi, kappa, twin = sample.thinned(_KEPT)
    rows = np.unique(model.sites.of_row, return_index=True)[1]
    return {
        "observation": rows.astype(float),
        "log_hyperparameters": model.hyperprior.logs(phi),
        "kappa": model.basis.rotation @ kappa,
        "twin": model.basis.rotation @ twin,
    }


def unpack(model: Model, stored: dict[str, Array]) -> Sample:
    prior = model.hyperprior
    phi = (stored["log_hyperparameters"] - prior.centre)[:, prior.free] / prior.spread[prior.free]
    order = model.sites.of_row[stored["observation"].astype(int)].argsort()
    kappa, twin = (model.basis.rotation.T @ stored[name][..., order] for name in ("kappa", "twin"))
    return Sample(phi, kappa, twin)
