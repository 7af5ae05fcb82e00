"""The passes over an emulator's runs that each theta costs. phi is the kernel of a `family`."""

import numpy as np

from ..compiled import library
from ..kernels import Family, exponents, radial
from ..linalg import Array, chunks


def radial_sums(
    family: Family, scales: Array, centres: Array, weights: Array, tails: Array, points: Array
) -> tuple[Array, Array]:
    """f_i(p) = tails_i . (p, 1) + sum_n weights_in phi(scales p - centres_n), and its gradient.

    `centres` is (d, N), `weights` (m, N), `tails` (m, d + 1) and `points` (b, m, d).
    """
    values, gradients = np.empty(points.shape[:2]), np.empty(points.shape)
    if library.loops:
        matern, points = family != "rbf", np.asarray(points, float)
        library.loops.radial_sums(
            matern, scales, centres, weights, tails, points, values, gradients
        )
        return values, gradients
    for rows in chunks(len(weights), max(1, len(points) * centres.shape[1]), 50_000):
        u, slopes = points[:, rows] * scales, tails[rows, :-1]
        pair = radial(family, exponents(u.reshape(-1, len(scales)), centres.T))
        phi, terms = (each.reshape(*u.shape[:2], centres.shape[1]) for each in pair)
        straight = tails[rows, -1] + np.vecdot(points[:, rows], slopes)
        values[:, rows] = straight + np.vecdot(phi, weights[rows])
        terms *= weights[rows]
        gradients[:, rows] = slopes + scales * (terms @ centres.T - terms.sum(-1)[..., None] * u)
    return values, gradients


def covariances(
    family: Family, curve: float, slopes: Array, points: Array, others: Array, factors: Array
) -> Array:
    """factors_in (1 + sum_k slopes_k u_ik v_kn + curve phi(u_i - v_n)), which is (b, m, N).

    The `points` u are (b, m, d), the `others` v are (d, N) or (b, d, N), and `factors` is (m, N).
    """
    others = np.ascontiguousarray(others)
    if library.loops:
        found = np.empty((len(points), *factors.shape))
        library.loops.covariances(family != "rbf", curve, slopes, points, others, factors, found)
        return found
    found = 1 + (slopes * points) @ others
    if curve:
        others = np.broadcast_to(others, (len(points), *others.shape[-2:]))
        for matrix, u, v in zip(found, points, others, strict=True):
            matrix += curve * radial(family, exponents(u, v.T))[0]
    return np.multiply(found, factors, out=found)
