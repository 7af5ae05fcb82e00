"""Normal errors that run together along each curve. Each output has its own length and white share.

A curve's values are reduced to the signal at its knots by generalised least squares. So the
solvers' work does not grow with the number of values.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ..curves import Curves
from ..hyperprior import Distribution, Hyperparameters, LogNormal, Name, Names
from ..linalg import Array, Indices, Mask, cholesky, diagonal, invert, log_normal, times
from .lattice import Lattice
from .likelihood import Derivatives, NoisePrior
from .markov import Markov
from .normal import Normal

# The white share is the normal probability below this hyperparameter's log, and so is uniform.
_WHITE = LogNormal(1, 1)
_LIMITS = np.array([[-14, -30], [8, 30]])  # of the length's log and the white share's logit
_STEP = 1e-4
_MANY = 50  # values beyond the knots, which tie the variance closely to the length and the share


class _Reduced(NamedTuple):
    """For b sets of hyperparameters, with the slopes in the length and the white share, if any."""

    root: Array  # (b, 1 or 3, c, q, q), of the covariance at the knots, at a scale of 1
    centre: Array  # (b, 1 or 3, c, q)
    log_squares: Array  # (b, 1 or 3), of the whitened residuals
    log_volume: Array  # (b, 1 or 3), of the errors over that of the centre
    information: Array  # (b, 3, 3), of the residuals, on the variance, the length and the share


class _Bundle:
    """c curves of one output and of like sizes, padded to k values and q knots."""

    def __init__(self, curves: Curves, which: Indices, y: Array, sd: Array) -> None:
        rows, points = [curves.rows[i] for i in which], [curves.points[i] for i in which]
        self.rows, self.points = _padded(rows, 2), _padded(points, 1)
        self.output = int(curves.data.output[points[0][0]])
        self.names: Names = (("noise_length", self.output), ("noise_white", self.output))
        self.spare = (self.rows >= 0).sum() - (self.points >= 0).sum()
        gaps = np.diff(curves.index[self.rows], prepend=-np.inf)
        self.gaps = np.where(self.rows >= 0, gaps, np.inf)
        # The design's columns, and last the values less a first fit, which saves digits.
        self._columns = np.zeros((self.points.shape[1] + 1, *self.rows.shape))
        self.first = np.zeros(self.points.shape)
        for c, (i, own) in enumerate(zip(which, rows, strict=True)):
            design, scaled = curves.design(i) / sd[own, None], y[own] / sd[own]
            self.first[c, : design.shape[1]] = first = np.linalg.lstsq(design, scaled)[0]
            self._columns[: len(first), c, : len(own)] = design.T
            self._columns[-1, c, : len(own)] = scaled - design @ first
        self.pairs = (self.points[:, :, None] >= 0) & (self.points[:, None] >= 0)
        self.down, self.across = (
            each[self.pairs]
            for each in np.broadcast_arrays(self.points[:, :, None], self.points[:, None])
        )
        self._lattice, self._last = Lattice(self._reduce), dict[bytes, _Reduced]()

    def reduced(self, values: Hyperparameters, slopes: bool = False) -> _Reduced:
        """The last is kept, since its parts are asked for one by one."""
        key = (own := values[self.names]).tobytes()
        if key not in self._last or (slopes and self._last[key].root.shape[1] == 1):
            points, stretch = _coordinates(own)
            found = self._lattice(points, slopes)
            found[:, 1:] *= stretch[:, : found.shape[1] - 1, None]
            (c, q), shape = self.points.shape, found.shape[:2]
            root, centre, logs, information = np.split(found, np.cumsum([c * q * q, c * q, 2]), -1)
            stretch = np.c_[np.ones(len(own)), stretch]
            information = (
                information[:, 0].reshape(-1, 3, 3) * stretch[..., None] * stretch[:, None]
            )
            parts = root.reshape(*shape, c, q, q), centre.reshape(*shape, c, q)
            self._last = {key: _Reduced(*parts, logs[..., 0], logs[..., 1], information)}
        return self._last[key]

    def processes(self, values: Hyperparameters) -> Iterator[Markov]:
        for log, logit in _coordinates(values[self.names])[0]:
            yield Markov(self.gaps, log, logit)

    def _reduce(self, log_length: float, logit: float) -> Array:
        process = Markov(self.gaps, log_length, logit)
        new = process.innovations(self._columns).swapaxes(0, 1)
        gram = (new / process.variances.reshape(len(new), 1, -1)) @ new.mT
        information, pulled = gram[:, :-1, :-1], gram[:, :-1, -1]
        diagonal(information)[...] += self.points < 0
        root = invert(cholesky(information)).mT
        fitted = times(root.mT, pulled)
        squares = max(gram[:, -1, -1].sum() - (fitted**2).sum(), 0) + 1e-20
        volume = 0.5 * np.log(process.variances).sum() - np.log(diagonal(root)).sum()
        step = times(root, fitted)
        left = self._columns[-1] - np.einsum("cq,qck->ck", step, self._columns[:-1])
        told = self._information(process, log_length, logit, left * np.sqrt(self.spare / squares))
        parts = root, self.first + step, np.log(squares), volume, told
        return np.concatenate([np.ravel(each) for each in parts])

    def _information(self, process: Markov, log_length: float, logit: float, left: Array) -> Array:
        """Fisher's, by how each of these errors' innovation and its variance change."""
        moved = np.array([log_length, logit]) + _STEP * np.eye(2)
        processes = [process, *(Markov(self.gaps, *each) for each in moved)]
        own = (self.rows >= 0).ravel()
        sds = np.sqrt([each.variances[own] for each in processes])
        innovations = np.array([each.innovations(left).ravel()[own] for each in processes])
        of_logs, of_means = 2 * np.log(sds / sds[0]) / _STEP, (innovations - innovations[0]) / _STEP
        of_logs[0], of_means = 1, of_means / sds[0]
        return (0.5 * of_logs @ of_logs.T + of_means @ of_means.T) * self.spare / own.sum()


class AlongCurves(Normal):
    independent = False

    def __init__(
        self, curves: Curves, y: Array, sd: Array | None = None, known: Mask | None = None
    ) -> None:
        super().__init__(curves.data, y, sd, known)
        self.curves, smooth = curves, y - curves.defect
        kinds = [(self.output[rows[0]], len(rows).bit_length()) for rows in curves.rows]
        kind = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()
        self._bundles = [
            _Bundle(curves, np.flatnonzero(kind == k), smooth, self.sd)
            for k in range(kind.max() + 1)
        ]
        keys = [(k, j) for k in ("noise_length", "noise_white") for j in range(self.data.outputs)]
        self.names = (*self.names, *keys)
        self._constant = -np.log(self.sd).sum() - 0.5 * len(y) * np.log(2 * np.pi)
        self.unit = self.data.summed(self.sd**2) / self.data.counts  # as if they erred as one
        for bundle in self._bundles:
            own = bundle.points >= 0
            self.observed[bundle.points[own]] = bundle.first[own]
        bundles = sorted(self._bundles, key=lambda each: each.spare)
        self._largest = {each.output: each for each in bundles if each.spare >= _MANY}
        self.ridges = {("noise_variance", j): each.names for j, each in self._largest.items()}

    def on(self, curves: Curves) -> "AlongCurves":
        return AlongCurves(curves, self.y, self.sd, self.known)

    def hyperparameters(self, prior: NoisePrior) -> dict[Name, Distribution]:
        own = {"noise_length": prior.length, "noise_white": _WHITE}
        return super().hyperparameters(prior) | {k: own[k[0]] for k in self.names if k[0] in own}

    def centre(self, values: Hyperparameters) -> Array:
        found = np.empty((len(values), len(self.data)))
        for bundle in self._bundles:
            own = bundle.points >= 0
            found[:, bundle.points[own]] = bundle.reduced(values).centre[:, 0, own]
        return found

    def noise(self, values: Hyperparameters) -> Array:
        found, scales = np.zeros((len(values), *[len(self.data)] * 2)), self.scales(values)
        for bundle in self._bundles:
            root = bundle.reduced(values).root[:, 0]
            blocks = (root @ root.mT)[:, bundle.pairs]
            found[:, bundle.down, bundle.across] = scales[:, [bundle.output]] * blocks
        return found

    def remainder(self, values: Hyperparameters) -> Array:
        value, scales = np.full(len(values), self._constant), self.scales(values)
        for bundle in self._bundles:
            reduced, scale = bundle.reduced(values), scales[:, bundle.output]
            value -= 0.5 * (
                np.exp(reduced.log_squares[:, 0]) / scale + bundle.spare * np.log(scale)
            )
            value -= reduced.log_volume[:, 0]
        return value

    def derivatives(self, values: Hyperparameters) -> Derivatives:
        b, h, m = len(values), len(self.names), len(self.data)
        noise, centre = np.zeros((b, h, m, m)), np.zeros((b, h, m))
        gradient, information = np.zeros((b, h)), np.zeros((b, h, h))
        for bundle in self._bundles:
            found, scale = bundle.reduced(values, True), self.scales(values)[:, [bundle.output]]
            # Of the variance, the length and the white share, those that are not known:
            names, own = [("noise_variance", bundle.output), *bundle.names], bundle.points >= 0
            used = np.flatnonzero([name in self.names for name in names])
            at = np.array([self.names.index(names[k]) for k in used])[:, None]
            halves = found.root @ found.root[:, :1].mT
            blocks = scale[..., None] * (halves + halves.mT)[:, :, bundle.pairs] * [[0.5], [1], [1]]
            noise[:, at, bundle.down, bundle.across] = blocks[:, used]
            centre[:, at[-2:], bundle.points[own]] = found.centre[:, 1:, own]
            squares = 0.5 * np.exp(found.log_squares[:, :1]) / scale
            of_shape = -squares * found.log_squares[:, 1:] - found.log_volume[:, 1:]
            gradient[:, at[:, 0]] += np.c_[squares - 0.5 * bundle.spare, of_shape][:, used]
            information[:, at, at.T] += found.information[:, used[:, None], used]
        return Derivatives(noise, gradient, information, centre)

    def suited(self, name: Name, values: Hyperparameters, slopes: bool) -> Array:
        logs = self._largest[name[1]].reduced(values, slopes).log_squares
        return logs[:, : 3 if slopes else 1]

    def errors(self, values: Hyperparameters, rng: np.random.Generator) -> Array:
        found = np.empty((len(values), len(self.y)))
        for bundle in self._bundles:
            own = bundle.rows >= 0
            for row, process in zip(found, bundle.processes(values), strict=True):
                row[bundle.rows[own]] = process.colour(rng.standard_normal(own.shape))[own]
        return found * self.sds(values)

    def pointwise(self, signal: Array, values: Hyperparameters) -> Array:
        errors = (self.y - signal) / (sds := self.sds(values))
        for bundle in self._bundles:
            own = bundle.rows >= 0
            for row, process in zip(errors, bundle.processes(values), strict=True):
                left, variance = process.given_others(row[bundle.rows] * own)
                row[bundle.rows[own]] = log_normal(left, 0 * left, variance)[own]
        return errors - np.log(sds)

    def saved(self) -> dict[str, Array]:
        knots = self.curves.knots
        ends = np.cumsum([len(each) for each in knots], dtype=float)
        return {"knots": np.concatenate(knots), "knots_ends": ends, "defect": self.curves.defect}

    def restored(self, saved: Mapping[str, Array]) -> "AlongCurves":
        if self.curves.whole:
            return self
        knots = np.split(saved["knots"], saved["knots_ends"][:-1].astype(int))
        return self.on(replace(self.curves, knots=knots, defect=saved["defect"]))


def _coordinates(values: Array) -> tuple[Array, Array]:
    """The length's log and the white share's logit, with their slopes in the values' logs."""
    log_length, z = np.nan_to_num(np.log(values)).T
    below, above = log_ndtr(z), log_ndtr(-z)
    points = np.c_[log_length, below - above]
    slopes = np.c_[np.ones(len(z)), np.exp(log_normal(z, 0 * z, 1 + 0 * z) - below - above)]
    return (held := points.clip(*_LIMITS)), slopes * (held == points)


def _padded(rows: list[Indices], least: int) -> Indices:
    """With -1. LAPACK's tridiagonal routines need two rows at `least`."""
    most = max(least, *map(len, rows))
    return np.array([np.pad(each, (0, most - len(each)), constant_values=-1) for each in rows])
