"""Constant parameters that fit the data, far from where the anchor holds the posterior.

From a poor best estimate, a small drift of kappa can cost less than the long way to the right
constants. That posterior is exact and may be narrow, so only a comparison can reveal it.
"""

from functools import cached_property

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtri

from ..engine.hyperprior import Hyperparameters
from ..engine.linalg import Array
from ..engine.model import Model

_TRIED = 64  # random constants, of which the best is a start
_MOST_SCATTERED = 1500  # points. With more, scatter counts as misfit, and may hide a rival.
_REJECTED, _FAR = 0.01, 1e-3  # tail probabilities: of a misfit, and of a gain in the fit


class ConstantFit:
    """Least squares, within the parameters' ranges, at the mean of some runs' typical noise."""

    def __init__(self, model: Model, typical: Hyperparameters, start: Array) -> None:
        self.model, self.start, scales = model, start, model.likelihood.scales(typical)
        self._stretch = scales.mean(0) / scales  # of each run's squares, by output
        values = Hyperparameters(typical.prior, typical.array.mean(0)[None])
        self._centre = model.likelihood.centre(values).ravel()
        noise = self._with_scatter(model.likelihood.noise(values)[0], values)
        self._white = noise**-0.5 if noise.ndim == 1 else np.linalg.inv(np.linalg.cholesky(noise))
        self._limits = np.outer([0.0, 1.0], np.ones(model.parameters))
        if model.specification.bounds is not None:
            self._limits = self._limits.clip(*model.specification.bounds)

    def rival(self, band: Array, run: int) -> Array | None:
        """Constants that leave only noise, where none within a run's (2, d) `band` fit as well."""
        data, d = self.model.data, self.model.parameters
        anchored = len(self.model.link.priors) < d
        if not anchored or len(data) <= d or (best := self._best) is None:
            return None
        if not self.model.allows(self._fields(best[None]))[0]:
            return None
        misfit, inside = self._misfit(best, run), best.clip(*band)
        if misfit > chdtri(len(data) - d, _REJECTED) or (inside == best).all():
            return None
        near = self._minimise(inside, band)
        far = near is not None and self._misfit(near, run) - misfit > chdtri(d, _FAR)
        return best if far else None

    @cached_property
    def _best(self) -> Array | None:
        low, high = self._limits
        tried = np.random.default_rng(0).uniform(low, high, (_TRIED, self.model.parameters))
        first = tried[np.nan_to_num(self._cost(tried), nan=np.inf).argmin()]
        ends = (self._minimise(each, self._limits) for each in (self.start, first))
        return min(
            (e for e in ends if e is not None), key=lambda e: self._cost(e[None])[0], default=None
        )

    def _minimise(self, start: Array, limits: Array) -> Array | None:
        """None where the simulator is undefined, or the limits leave no room."""

        def jacobian(theta: Array) -> Array:
            slope = self.model.response.linearise(self._fields(theta[None]))[1][0]
            return -self._whitened(np.nan_to_num(slope).T).T

        start = start.clip(*limits)
        if not (np.isfinite(self._cost(start[None])).all() and (limits[0] < limits[1]).all()):
            return None
        return least_squares(
            lambda theta: self._residuals(theta[None])[0], start, jacobian, limits, max_nfev=50
        ).x

    def _misfit(self, theta: Array, run: int) -> float:
        return float(
            self._residuals(theta[None])[0] ** 2 @ self._stretch[run, self.model.data.output]
        )

    def _cost(self, theta: Array) -> Array:
        return (self._residuals(theta) ** 2).sum(1)

    def _residuals(self, theta: Array) -> Array:
        return self._whitened(self._centre - self.model.response.mean(self._fields(theta)))

    def _with_scatter(self, noise: Array, values: Hyperparameters) -> Array:
        """To constants, a specimen's own departure is one more error, which its values share."""
        data, names = self.model.data, [k for k in values.prior.names if k[0] == "scatter_sigma"]
        if not names or len(data) > _MOST_SCATTERED:
            return noise
        slope = np.nan_to_num(self.model.response.linearise(self._fields(self.start[None]))[1][0])
        effects = slope[:, [k for _, k in names]] * values[tuple(names)]
        specimen = data.points[:, data.specimen_column]
        shared = effects @ effects.T * (specimen == specimen.T)
        return shared + (np.diag(noise) if noise.ndim == 1 else noise)

    def _whitened(self, rows: Array) -> Array:
        return rows * self._white if self._white.ndim == 1 else rows @ self._white.T

    def _fields(self, theta: Array) -> Array:
        return theta[:, None].repeat(len(self.model.data), 1)
