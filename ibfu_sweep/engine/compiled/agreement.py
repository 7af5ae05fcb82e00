"""Whether a build gives NumPy's answers. Options such as -ffast-math make one that does not."""

from typing import Any

import numpy as np

_TOLERANCE = 1e-11


def first_disagreement(loops: Any) -> str | None:
    """It tries what a compiler may get wrong: the exponential, the algebra and NaN."""
    exponents = -np.geomspace(1e-6, 90, 67)
    r = np.sqrt(-10 * exponents)
    for matern, expected in enumerate([np.exp(exponents), (1 + r + r**2 / 3) * np.exp(-r)]):
        loops.correlations(bool(matern), False, exponents, np.ones(1), found := np.empty((1, 67)))
        if not np.allclose(found[0], expected, rtol=_TOLERANCE, atol=0):
            return "an exponential"
    roots = np.sin(np.arange(9 * 7 * 7.0) ** 2).reshape(9, 7, 7)
    matrices = np.einsum("bik,bjk->bij", roots, roots) + np.eye(7)
    factors, inverses = matrices.copy(), np.empty(matrices.shape)
    factors[-1, 3, 3] = np.nan
    loops.cholesky(factors, factors)
    loops.invert(True, factors, inverses)
    if not np.isnan(factors[-1]).all():
        return "a matrix that has no factor"
    products = np.einsum("bik,bkj->bij", inverses[:-1], matrices[:-1])
    return None if np.allclose(products, np.eye(7), rtol=0, atol=_TOLERANCE) else "an inverse"
