"""A regression that predicts each value from the others, and sets the wild ones aside.

    y = slopes beta + f + e,    f ~ N(0, s^2 ratio K(length)),    e ~ N(0, s^2 noise)

`beta` and `log s` have flat priors, and `length` and `ratio` lie on a grid, so the evidence is a
sum of closed forms. With P the precision after `beta` is integrated out, leaving out value i takes
(P y)_i^2 / P_ii from y' P y, and adds log P_ii to the log determinant (Dubrule 1983).

Wild values hide each other, so they are taken out one after another, as by Rosner (1983), and the
number is the one with the greatest posterior probability.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from ...engine.linalg import Array, Indices

_LENGTHS = np.array([0.06, 0.2, 0.6, 1.8])  # of the inputs' ranges
_RATIOS = 10.0 ** np.arange(-2, 8)
_LEAST_FREEDOM = 2
_FAR = 8  # times the median size
_COARSE = 0.1  # of the output's scale
_MOST_WILD = 0.25  # of the values
_PATIENCE = 0.08  # of the values: how many are tried beyond the best number so far
# A wild value's error is log-uniform, on either side, over this many e-folds from a few sds.
_E_FOLDS, _FEW_SDS = 5, 3


class Scan(NamedTuple):
    log_evidence: float
    wild: Indices  # positions, the wildest first
    errors: Array  # of those, against what the rest predict


class Odds(NamedTuple):
    """The logs of the prior odds on one wild value against none, and on each further one."""

    first: float
    further: float


def features(slopes: Array) -> Array:
    """(n, k): the ways in which a change of the parameters, or an offset, moves the values."""
    sizes = np.sqrt((slopes**2).mean(0))
    moving = sizes > 1e-6 * sizes.max()
    found = np.c_[slopes[:, moving] / sizes[moving], np.ones(len(slopes))]
    return found / np.sqrt(found.shape[1])


class Regression:
    def __init__(self, points: Array, y: Array, slopes: Array, resolution: float) -> None:
        """Errors of less than `resolution` are not told apart."""
        directions, sizes, _ = np.linalg.svd(slopes, full_matrices=False)
        rank, room = (sizes > 1e-6 * sizes[0]).sum(), len(y) - _LEAST_FREEDOM - 1
        # With hardly more values than parameters, only a gross error can be told from the fit.
        self.y, self.resolution = y, resolution if rank <= room else max(resolution, _COARSE)
        self._fixed = directions[:, : rank if rank <= room else min(room, len(y) // 3)]
        distances = np.sqrt(5 * ((points[:, None] - points) ** 2).sum(-1))
        r, moves = distances / _LENGTHS[:, None, None], features(slopes)
        self._kernels = (1 + r + r**2 / 3) * np.exp(-r) * (moves @ moves.T)  # Matern 5/2

    def scan(self, noise: Array, odds: Odds, least_sd: float = 0) -> Scan:
        """Under this (n, n) covariance of the noise, times an s^2 that is at least `least_sd`^2."""
        spectra, sizes = self._spectra(noise), np.abs(self.y) / np.sqrt(noise.diagonal())
        # Wild neighbours vouch for each other, so those far from 0 are also tried all together.
        far = np.argsort(-sizes)[: (sizes > _FAR * np.median(sizes)).sum()].tolist()
        starts: list[list[int]] = [[], far] if len(far) > 1 else [[]]
        scans = [self._follow(_Remaining(self, *spectra, least_sd), odds, each) for each in starts]
        return max(scans, key=lambda each: each.log_evidence)

    def _follow(self, left: "_Remaining", odds: Odds, first: list[int]) -> Scan:
        """Set aside those that are `first`, and then always the wildest that is left."""
        n, scores, prior = len(self.y), [left.log_evidence()], odds.first - odds.further
        for k in range(1, min(max(int(_MOST_WILD * n), 1), left.freedom - _LEAST_FREEDOM) + 1):
            if k > max(len(first), np.argmax(scores) + 2 + _PATIENCE * n):
                break
            prior += odds.further + np.log(k / (n - k + 1))  # any set of k is as likely
            scores.append(left.set_aside(first[k - 1] if k <= len(first) else None) + prior)
        count = int(np.argmax(scores))
        wild = np.array(left.out[:count], dtype=int)
        return Scan(float(_log_sum(np.array(scores))), wild, left.errors(count))

    def _spectra(self, noise: Array) -> tuple[Array, Array, float]:
        """U and lambda for each length, with P = U diag(1 / (1 + ratio lambda)) U'.

        Last is the part of the log determinant that depends on neither the length nor the ratio.
        """
        factor, d = np.linalg.cholesky(noise), self._fixed.shape[1]
        q, r = np.linalg.qr(solve_triangular(factor, self._fixed, lower=True), mode="complete")
        contrasts = solve_triangular(factor, q[:, d:], lower=True, trans="T")
        values, vectors = np.linalg.eigh(contrasts.T @ self._kernels @ contrasts)
        constant = 2 * np.log(np.abs(np.r_[factor.diagonal(), r.diagonal()])).sum()
        return contrasts @ vectors, values.clip(0), float(constant)


class _Remaining:
    """The values that have not been set aside. Arrays start with an axis for the whole grid."""

    def __init__(
        self, model: Regression, vectors: Array, values: Array, constant: float, least_sd: float
    ) -> None:
        self._model, self._vectors, self._least = model, vectors, least_sd**2
        self._weights = 1 / (1 + _RATIOS[:, None] * values[:, None])
        self._log_det = constant - np.log(self._weights).sum(-1).ravel()
        self._diagonal = (self._weights @ (vectors**2).swapaxes(1, 2)).reshape(-1, len(model.y))
        self._tiny = 1e-9 * self._diagonal.max(1, keepdims=True)
        self._y = model.y.copy()
        self._downdates = np.empty((len(self._log_det), 0, len(model.y)))
        self._log_wild = np.zeros(len(self._log_det))  # the density of those set aside
        self._likeliest: list[int] = []  # the grid's point, after each was set aside
        self.freedom: int = values.shape[1]
        self.out: list[int] = []

    def log_evidence(self) -> float:
        squares = self._squares(self._times(self._y))
        return float(_log_sum(self._log_density(squares, self._log_det, self.freedom)))

    def set_aside(self, which: int | None) -> float:
        """That value, or else the wildest. It returns the log evidence with it counted as wild."""
        product, diagonal = self._times(self._y), self._diagonal.clip(self._tiny)
        whole, freedom = self._squares(product)[:, None], self.freedom - 1
        squares = (whole - product**2 / diagonal).clip(1e-12 * whole)
        variances = (squares / freedom).clip(self._least) / diagonal
        sizes = np.sqrt((product / diagonal) ** 2 + _FEW_SDS**2 * variances)
        log_wild = self._log_wild[:, None] - np.log(2 * _E_FOLDS * sizes)
        log_det = self._log_det[:, None] + np.log(diagonal)
        logs = self._log_density(squares, log_det, freedom) + log_wild
        # Nothing predicts a value that has a direction of the slopes to itself.
        totals = np.where((self._diagonal > self._tiny).all(0), _log_sum(logs), -np.inf)
        i = int(totals.argmax()) if which is None else which
        column = self._times(np.eye(1, len(self._y), i)[0]) / np.sqrt(diagonal[:, [i]])
        self._downdates = np.concatenate([self._downdates, column[:, None]], axis=1)
        self._diagonal = self._diagonal - column**2
        self._log_det, self._log_wild, self.freedom = log_det[:, i], log_wild[:, i], freedom
        self._diagonal[:, i] = self._y[i] = 0  # a huge value would leave its rounding behind
        self._likeliest.append(int(logs[:, i].argmax()))
        self.out.append(i)
        return float(totals[i])

    def errors(self, count: int) -> Array:
        """Of the first so many that were set aside, against what all the others predict."""
        if not count:
            return np.zeros(0)
        length, ratio = divmod(self._likeliest[count - 1], len(_RATIOS))
        vectors, wild = self._vectors[length], self.out[:count]
        rows, y = (vectors[wild] * self._weights[length, ratio]) @ vectors.T, self._model.y
        others = np.delete(rows, wild, 1) @ np.delete(y, wild)
        return y[wild] + np.linalg.lstsq(rows[:, wild], others)[0]

    def _times(self, v: Array) -> Array:
        """P v."""
        whole = (self._weights * (v @ self._vectors)[:, None]) @ self._vectors.swapaxes(1, 2)
        taken = (self._downdates @ v)[:, None] @ self._downdates
        return whole.reshape(-1, len(v)) - taken[:, 0]

    def _squares(self, product: Array) -> Array:
        """y' P y, as it would be on average if y were blurred by its resolution."""
        blur = self._model.resolution**2 * self._diagonal.clip(0).sum(1)
        return (product @ self._y).clip(0) + blur

    def _log_density(self, squares: Array, log_det: Array, freedom: int) -> Array:
        squares = squares.clip(self._least * freedom)
        return gammaln(freedom / 2) - (freedom * np.log(np.pi * squares) + log_det) / 2


def _log_sum(logs: Array) -> Array:
    """Over the first axis. SciPy's takes ten times as long on arrays so small."""
    top = logs.max(0)
    return top + np.log(np.exp(logs - top).sum(0))
