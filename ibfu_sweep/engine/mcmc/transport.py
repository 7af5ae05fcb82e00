"""A map from standard normals z to the weights xi, under which the posterior is nearly normal.

It has two steps. The Gaussian approximation takes z to where xi would be if eta were linear. But
the data pin some combinations of the weights so tightly that a slight curve in eta leaves them far
off. So, with all else held, those few *stiff* directions are moved to their own mode and scaled to
their own width there, by Gauss-Newton steps on the true simulator. That is a Laplace-based
transport map (Osmundsen et al. 2021) in a likelihood-informed subspace (Cui et al. 2014).
Where a draw of the looser among them would throw the stiffest off again, those are solved twice.

Each search starts from a point that does not depend on the coordinates that it moves. So the map
is one to one, with a triangular Jacobian, whether or not the search converges.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..linalg import Array, cholesky, diagonal, invert, solve, times, transposed_times
from ..solvers.solver import Approximation
from ..tuning import TUNING
from .chainwise import take


class Centre(NamedTuple):
    """Where the stiff coordinates have their mode, given the others."""

    start: Array  # (b, r), xi at the linearised model's mode
    coordinates: Array  # (b, k), of the xi that was given, from `start`
    mode: Array  # (b, k), likewise
    root: Array  # (b, k, k), of the precision there
    slope: Array  # (b, T, m), of eta there
    left: Array  # (b, m), y - eta there
    linear_left: Array  # (b, m), and under the linearisation at `start`


@dataclass
class Transport:
    approximation: Approximation
    directions: Array  # (b, k, r), W, in xi
    fields: Array  # (b, k, T, m), what each adds to the fields
    images: Array  # (b, k, m), and to the linearised eta
    overlaps: Array  # (b, k, k), W W'
    root: Array  # (b, k, k), of the linearised posterior's precision among them
    stiffest: int = 0  # how many of the first are solved for again, once the others are drawn

    @classmethod
    def along(
        cls, approximation: Approximation, functionals: Array, stiffest: int = 0
    ) -> "Transport":
        """Its directions are the cheapest ways to change these (b, k, r) functionals of kappa."""
        prior, (b, k, _) = approximation.prior, functionals.shape
        if not k:
            none = np.zeros((b, 0))
            return cls(approximation, none, none, none, none, none)
        directions = prior.pull_back(functionals)
        sizes = np.sqrt(np.vecdot(directions, directions))
        directions /= sizes[..., None] + 1e-300
        fields = prior.model.expand(prior.colour(directions))
        images, overlaps = _images(approximation.slope, fields), directions @ directions.mT
        diagonal(overlaps)[...] += sizes == 0  # a region with fewer directions is padded with zeros
        root = cholesky(overlaps + approximation.residual.gram(images))
        # Under a phi that merges the directions, the Gaussian approximation is left to itself.
        if (merged := ~(diagonal(root) > 1e-5).all(1)).any():
            directions[merged] = fields[merged] = images[merged] = 0
            overlaps[merged] = root[merged] = np.eye(k)
        return cls(approximation, directions, fields, images, overlaps, root, stiffest)

    def centre(self, z: Array) -> Centre:
        return self._centre(self.approximation.mean + self.approximation.transform(z))

    def __call__(
        self, z: Array, centre: Centre | None = None
    ) -> tuple[Array, Array, Centre | None]:
        """xi, the log of the map's Jacobian determinant, and z's centre if it was needed."""
        if not self.root.size:
            linear = self.approximation
            return linear.mean + linear.transform(z), linear.log_volume, None
        centre = centre or self.centre(z)
        white = transposed_times(self.root, centre.coordinates)
        moved, root = self._given_loose(centre, white)
        moved += solve(root, self._stiff(white), transposed=True)
        stretch = np.log(diagonal(self.root) / diagonal(root)).sum(1)
        xi = centre.start + transposed_times(self.directions, moved)
        return xi, self.approximation.log_volume + stretch, centre

    def inverse(self, xi: Array) -> Array:
        if self.root.size:
            centre = self._centre(xi)
            white = transposed_times(centre.root, centre.coordinates - centre.mode)
            moved, root = self._given_loose(centre, white)
            white += self._stiff(transposed_times(root, centre.coordinates - moved) - white)
            linear = solve(self.root, white, transposed=True)
            xi = centre.start + transposed_times(self.directions, linear)
        return self.approximation.inverse(xi - self.approximation.mean)

    def _stiff(self, white: Array) -> Array:
        """With zeros but for the stiffest."""
        return white * (np.arange(white.shape[1]) < self.stiffest)

    def _given_loose(self, centre: Centre, white: Array) -> tuple[Array, Array]:
        """The coordinates with the stiffest at their mode, and the root with their block there."""
        moved = centre.mode + solve(centre.root, white - self._stiff(white), transposed=True)
        if not (count := self.stiffest):
            return moved, centre.root
        xi = centre.start + transposed_times(self.directions, moved)
        prior = self.approximation.prior
        root = centre.root.copy()
        mode, root[:, :count, :count], *_ = self._gauss_newton(
            xi, prior.model.expand(prior.colour(xi)), count
        )
        moved[:, :count] += mode
        return moved, root

    def excess(self, centre: Centre) -> tuple[Array, Array]:
        """Roughly, the log of the posterior of z over a standard normal, and its gradient.

        It leaves out how the stiff directions' width and the emulator's error change with z.
        """
        linear, prior = self.approximation, self.approximation.prior
        true, plain = linear.residual.solve(centre.left), linear.residual.solve(centre.linear_left)
        value = np.vecdot(plain, centre.linear_left) - np.vecdot(true, centre.left)
        pull = centre.slope * true[:, None] - linear.slope * plain[:, None]
        gradient = prior.pull_back(prior.model.collect(pull))
        if self.root.size:
            shift = transposed_times(self.directions, centre.mode)
            gradient -= shift
            value -= np.vecdot(shift, 2 * centre.start + shift)
        return 0.5 * value, linear.transposed(gradient)

    def tilt(self) -> Array:
        """The (b, r) gradient in kappa of the log of the stiff directions' volume, at the mean."""
        linear, model = self.approximation, self.approximation.prior.model
        fields, total = model.expand(linear.prior.colour(linear.mean)), 0 * linear.mean
        slope, steps = model.linearise(fields)[1], invert(self.root)
        for step in steps.swapaxes(0, 1):
            moved = _combined(self.fields, step)
            pull = linear.residual.solve((slope * moved).sum(1))
            change = np.subtract(*(model.linearise(fields + k * moved)[1] for k in (0.5, -0.5)))
            total -= model.collect(change * pull[:, None])
        return np.nan_to_num(total)

    def eta(self, centre: Centre) -> Array:
        """Roughly, at the z of this centre."""
        eta = self.approximation.centre - centre.left
        return eta + transposed_times(self.images, centre.coordinates) if self.root.size else eta

    def pull_back(self, centre: Centre, gradient: Array) -> Array:
        """Roughly, a gradient in z from one in eta. In stiff directions, the map undoes a curve."""
        linear, prior = self.approximation, self.approximation.prior
        slope = linear.slope if self.root.size else centre.slope
        return linear.transposed(prior.pull_back(prior.model.collect(slope * gradient[:, None])))

    def _centre(self, xi: Array) -> Centre:
        linear, model = self.approximation, self.approximation.prior.model
        fields, observed = model.expand(linear.prior.colour(xi)), linear.centre
        left = observed - linear.offset - (linear.slope * fields).sum(1)
        if not self.root.size:
            eta, slope = model.linearise(fields)
            return Centre(xi, self.root, self.root, self.root, slope, observed - eta, left)
        gradient = times(self.directions, xi) - times(self.images, linear.residual.solve(left))
        coordinates = solve(self.root, solve(self.root, gradient), transposed=True)
        start = xi - transposed_times(self.directions, coordinates)
        found = self._gauss_newton(
            start, fields - _combined(self.fields, coordinates), self.root.shape[1]
        )
        return Centre(start, coordinates, *found, left + transposed_times(self.images, coordinates))

    def _gauss_newton(
        self, start: Array, fields: Array, k: int
    ) -> tuple[Array, Array, Array, Array]:
        """Along the first k. Each chain stops by its own test, whatever the others do."""
        model, (b, _, m) = self.approximation.prior.model, self.images.shape
        mode, step, root = np.zeros((b, k)), np.zeros((b, k)), self.root[:, :k, :k].copy()
        slope, left, least = np.zeros(fields.shape), np.full((b, m), np.nan), np.full(b, np.inf)
        rows, pulled = np.arange(b), times(self.directions[:, :k], start)
        along = self.fields[:, :k]
        overlaps = self.overlaps[:, :k, :k]
        residual, observed = self.approximation.residual, self.approximation.centre
        for number in range(TUNING.gauss_newton_steps):
            trial = mode[rows] + step[rows]
            eta, slopes = model.linearise(fields + _combined(along, trial) if number else fields)
            vectors = np.concatenate([_images(slopes, along), (observed[rows] - eta)[:, None]], 1)
            gram, force = residual.gram(vectors), pulled + times(overlaps, trial)
            cost = np.vecdot(trial, pulled + force) + gram[:, k, k]
            factor = cholesky(overlaps + gram[:, :k, :k])
            white = solve(factor, gram[:, :k, k] - force)
            promise, ahead = np.vecdot(white, white), solve(factor, white, transposed=True)
            better = (cost < least[rows]) & np.isfinite(promise)
            arrived = better & (promise < TUNING.gauss_newton_tolerance)
            last = ahead * arrived[:, None]  # so short that it needs no check
            at, remaining = rows[better], vectors[:, k] - transposed_times(vectors[:, :k], last)
            step[rows] *= 0.3
            least[at], mode[at], step[at] = cost[better], (trial + last)[better], ahead[better]
            root[at], slope[at], left[at] = factor[better], slopes[better], remaining[better]
            if not len(going := np.flatnonzero(~arrived & np.isfinite(least[rows]))):
                break
            if len(going) < len(rows):
                rows, fields, pulled = rows[going], fields[going], pulled[going]
                along, overlaps, residual = along[going], overlaps[going], take(residual, going)
        return mode, root, slope, left


def stiff_functionals(
    approximation: Approximation, most: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The (k, r) functionals of kappa that the data pin most, under one chain's approximation.

    With each one's prior variance over that of its noise. They are found by subspace iteration.
    """
    prior, model = approximation.prior, approximation.prior.model
    vectors = rng.standard_normal((1, min(most + 4, model.size, len(model.data)), model.size))
    for _ in range(3):
        vectors = np.linalg.qr(vectors.mT)[0].mT
        images = _images(approximation.slope, model.expand(prior.colour(vectors)))
        pulls = np.stack([approximation.residual.solve(each) for each in images.swapaxes(0, 1)], 1)
        functionals = model.collect(approximation.slope[:, None] * pulls[:, :, None])
        vectors = prior.pull_back(functionals)
    if not np.isfinite(vectors).all():
        return np.zeros((0, model.size)), np.zeros(0)
    ratios, axes = np.linalg.eigh(images[0] @ pulls[0].T)
    return (axes.T @ functionals[0])[::-1][:most], ratios[::-1][:most]


def _images(slope: Array, fields: Array) -> Array:
    return np.einsum("btm,bktm->bkm", slope, fields)


def _combined(fields: Array, coordinates: Array) -> Array:
    b, k, *shape = fields.shape
    return transposed_times(fields.reshape(b, k, -1), coordinates).reshape(b, *shape)
