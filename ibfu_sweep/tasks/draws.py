"""A run's draws, in a form that does not depend on the engine's order of sites or its rotation."""

from dataclasses import dataclass

import numpy as np

from ..engine.fit import Fit
from ..engine.linalg import Array
from ..engine.low_rank import Compression
from ..engine.mcmc.trace import Draws, complete
from ..engine.model import Model
from ..engine.prediction import Sample

_KEPT = 2000  # draws, or a few times the ESS if that is more


@dataclass(frozen=True)
class Restored:
    model: Model
    compression: Compression | None
    sample: Sample  # of `core`, chain after chain
    chains: int

    @property
    def core(self) -> Model:
        return self.compression.core if self.compression else self.model

    def joint(self, rng: np.random.Generator) -> Draws:
        """With delta and y drawn too, at every site of `model`."""
        draws = complete(self.core, self.sample.phi, self.sample.kappa, rng)
        return self.compression.expand(draws) if self.compression else draws


def pack(fit: Fit) -> dict[str, Array]:
    draws, model = fit.chains.draws, fit.model
    stride = max(1, int(draws.y[..., 0].size / max(_KEPT, 3 * fit.chains.ess_min)))
    phi, kappa, twin = (np.concatenate(column[:, ::stride]) for column in draws[:3])
    rows = np.unique(model.sites.of_row, return_index=True)[1]
    stored = {
        "observation": (rows[fit.compression.nodes] if fit.compression else rows).astype(float),
        "chains": np.array(float(len(draws.phi))),
        "log_hyperparameters": model.hyperprior.logs(phi),
        "kappa": model.basis.rotation @ kappa,
        "twin": model.basis.rotation @ twin,
    }
    return stored | ({"resolution": np.array(fit.compression.length)} if fit.compression else {})


def unpack(model: Model, stored: dict[str, Array]) -> Restored:
    sites, compression = model.sites.of_row[stored["observation"].astype(int)], None
    order = sites.argsort()
    if "resolution" in stored:
        compression, order = (
            Compression.at(model, float(stored["resolution"]), sites),
            np.sort(order),
        )
    kappa, twin = (model.basis.rotation.T @ stored[name][..., order] for name in ("kappa", "twin"))
    phi = model.hyperprior.standardised(stored["log_hyperparameters"])
    return Restored(model, compression, Sample(phi, kappa, twin), int(stored["chains"]))
