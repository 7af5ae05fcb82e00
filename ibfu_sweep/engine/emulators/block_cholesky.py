"""A Cholesky factor by blocks of rows, in half the room of its matrix, which is never formed."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular

from ..linalg import Array, chunks, solve_rows

_ROWS = 1000  # in a block


class BlockCholesky:
    """L with L L' = K. `entries(rows, columns)` gives a block of K, which may be overwritten."""

    def __init__(self, size: int, entries: Callable[[slice, slice], Array]) -> None:
        self.size = size
        # Each block's rows, the entries left of its diagonal square, and that square.
        self.blocks: list[tuple[slice, Array, Array]] = []
        for rows in chunks(size, 1, _ROWS):
            square = entries(rows, rows)
            left = np.empty((len(square), rows.start))
            for columns, _, _ in self.blocks:
                left[:, columns] = entries(rows, columns)
            if rows.start:
                self._substitute(left)
                square -= left @ left.T
            self.blocks.append((rows, left, np.asfortranarray(np.linalg.cholesky(square))))

    def solve(self, columns: Array) -> Array:
        """K^-1 y for (N,) or (N, k)."""
        if len(self.blocks) == 1:
            return cho_solve((self.blocks[0][2], True), columns)
        solved = self._substitute(np.array(columns.T, ndmin=2))
        for rows, left, square in self.blocks[::-1]:
            solved[:, rows] = solve_triangular(square, solved[:, rows].T, trans="T", lower=True).T
            solved[:, : rows.start] -= solved[:, rows] @ left
        return solved.T.reshape(columns.shape)

    def whiten(self, vectors: Array) -> Array:
        """L^-1 v for each of (..., N) vectors, which may be overwritten."""
        if len(self.blocks) == 1:
            return solve_rows(self.blocks[0][2], vectors)
        return self._substitute(vectors.reshape(-1, self.size)).reshape(vectors.shape)

    def precision_diagonal(self) -> Array:
        """Of K^-1."""
        if len(self.blocks) == 1:
            return (lapack.dtrtri(self.blocks[0][2], lower=1)[0] ** 2).sum(0)
        found = np.empty(self.size)
        for first, (rows, _, square) in enumerate(self.blocks):
            columns = self._substitute(np.eye(len(square), self.size, rows.start), first)
            found[rows] = np.vecdot(columns, columns)
            del columns  # or two would be held at once
        return found

    def _substitute(self, vectors: Array, first: int = 0) -> Array:
        """L^-1 v in place, for rows v that are 0 before the block `first`."""
        for rows, left, square in self.blocks[first:]:
            known = slice(first * _ROWS, rows.start)
            rest = vectors[:, rows] - vectors[:, known] @ left[:, known].T
            vectors[:, rows] = solve_rows(square, rest)
        return vectors
