"""Effective sample sizes and R-hat (Vehtari et al. 2021), for many quantities at once.

ArviZ computes the same figures one quantity at a time, which for a run's few hundred quantities
takes longer than the sampling. The tests hold these to ArviZ's.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

from .linalg import Array, Indices, chunks


class Diagnostics(NamedTuple):
    """One entry for each quantity."""

    ess_bulk: Array
    ess_sd: Array  # of the squared deviations, which heavy tails lower first
    rhat: Array  # split and rank-normalised


def diagnose(draws: Array) -> Diagnostics:
    """From draws of shape (quantities, chains, iterations), none of them constant."""
    parts = [_diagnose(draws[some]) for some in chunks(len(draws), draws[0].size)]
    return Diagnostics(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _diagnose(draws: Array) -> Diagnostics:
    half = draws.shape[-1] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    count = split[0].size
    # Ranks are whole or, for ties, halves: one table of normal scores serves every quantity.
    scores = ndtri((np.arange(2, 2 * count + 1) / 2 - 0.375) / (count + 0.25))
    normal = scores[_doubled_ranks(split.reshape(len(split), -1))].reshape(split.shape)
    squares = (split - split.mean((1, 2), keepdims=True)) ** 2

    within = normal.var(-1, ddof=1).mean(-1)
    between = normal.mean(-1).var(-1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.sqrt((half - 1) / half + between / within)
        return Diagnostics(_ess(normal), _ess(squares), rhat)


def _doubled_ranks(rows: Array) -> Indices:
    """Counted from 0, with ties averaged. scipy.stats takes a second to import, in every worker."""
    order = rows.argsort(1)
    ordered, places = np.take_along_axis(rows, order, 1), np.arange(rows.shape[1])
    starts = np.diff(ordered, axis=1, prepend=np.nan) != 0
    first = np.maximum.accumulate(np.where(starts, places, 0), axis=1)
    ends = np.where(np.roll(starts, -1, axis=1), places, places[-1])
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, first + np.minimum.accumulate(ends[:, ::-1], 1)[:, ::-1], 1)
    return ranks


def _ess(chains: Array) -> Array:
    """By Geyer's initial monotone sequence, counting differences between chains against it."""
    _, count, n = chains.shape
    means = chains.mean(-1, keepdims=True)
    size = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(chains - means, size)
    autocovariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(1), size)[:, :n] / n
    within = autocovariance[:, :1] * n / (n - 1)
    total = autocovariance[:, :1] + means.var(1, ddof=1)
    rho = 1 - (within - autocovariance) / total
    rho[:, 0] = 1

    usable = max(1, (n - 1) // 2)
    even = rho[:, 0 : 2 * usable : 2]
    pairs = even + rho[:, 1 : 2 * usable : 2]
    kept = np.minimum(np.cumprod(pairs > 0, axis=1).sum(1), usable - 1)
    monotone = np.minimum.accumulate(pairs, axis=1) * (np.arange(usable) < kept[:, None])
    time = -1 + 2 * monotone.sum(1) + even[np.arange(len(even)), kept].clip(0)
    return count * n / np.maximum(time, 1 / np.log10(count * n))
