"""A smooth function of two numbers, which is costly, and is asked for again and again."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from ..linalg import Array

_SPACING = 0.3  # at which interpolation errs by about 1e-6 of the values
_STENCIL = np.arange(-2, 4)
_POLYNOMIALS = np.linalg.inv(np.vander(_STENCIL, increasing=True))  # Lagrange's, by columns
_VISITS = 6  # to a cell, after which it is worth tabulating
_STEP = 1e-5
_MOST_BYTES = 100e6


class Lattice:
    """It is computed where it is seldom wanted, and elsewhere interpolated on a square lattice."""

    def __init__(self, function: Callable[[float, float], Array]) -> None:
        self.function, self._visits = function, Counter[tuple[int, int]]()
        self._nodes: dict[tuple[int, int], Array] = {}
        self._cells: dict[tuple[int, int], Array] = {}

    def __call__(self, points: Array, slopes: bool) -> Array:
        """At (b, 2) points: (b, 1, k) values, or (b, 3, k) with the slope in each number."""
        cells, shares = np.divmod(points, _SPACING)
        powers = (shares / _SPACING)[..., None] ** np.arange(len(_STENCIL))
        first, second = (powers @ _POLYNOMIALS).swapaxes(0, 1)
        pairs = [(first, second)]
        if slopes:
            rates = (powers[..., :-1] * np.arange(1, len(_STENCIL))) @ _POLYNOMIALS[1:] / _SPACING
            pairs += [(rates[:, 0], second), (first, rates[:, 1])]
        weights = np.stack([(a[..., None] * b[:, None]).reshape(len(a), -1) for a, b in pairs], 1)
        found = []
        for point, (i, j), own in zip(points, cells.astype(int).tolist(), weights, strict=True):
            self._visits[i, j] += len(pairs)
            often = self._visits[i, j] > _VISITS
            found.append(own @ self._around(i, j) if often else self._computed(point, slopes))
        return np.array(found)

    def _computed(self, point: Array, slopes: bool) -> Array:
        value = self.function(*point)
        moved = [self.function(*point + step) for step in _STEP * np.eye(2)] if slopes else []
        return np.array([value, *((each - value) / _STEP for each in moved)])

    def _around(self, i: int, j: int) -> Array:
        if (i, j) not in self._cells:
            keys = [(i + a, j + b) for a in _STENCIL.tolist() for b in _STENCIL.tolist()]
            for key in keys:
                if key not in self._nodes:
                    self._nodes[key] = self.function(key[0] * _SPACING, key[1] * _SPACING)
            table = np.array([self._nodes[key] for key in keys])
            for kept, size in [(self._cells, table.nbytes), (self._nodes, table[0].nbytes)]:
                while kept and len(kept) * size > _MOST_BYTES:
                    del kept[next(iter(kept))]
            self._cells[i, j] = table
        return self._cells[i, j]
