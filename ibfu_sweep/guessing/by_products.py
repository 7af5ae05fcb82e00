"""Columns of a table of runs that the simulator wrote, and that are therefore no parameters."""

import re

import numpy as np

from ..engine.linalg import Array
from ..tables.table import loosely

_BOOKKEEPING = re.compile(
    r"(wall|cpu|elapsed|(run|wall|cpu|elapsed)[ _]?time|wall[ _]?clock)([ _.](s|sec\w*|h|min|ms))?"
    r"|seconds|(n|num)?[ _]?iter(ation)?s?|status|(exit|return)[ _]?code|converged|success"
    r"|max[ _]?rss|timestamp"
)
# Shares of a column's variance, in ranks, that others explain.
_DETERMINED, _RELATED, _LOOSELY_RELATED = 0.95, 0.4, 0.15
_UNEVEN = 0.2  # the Kolmogorov-Smirnov distance beyond which a column was hardly designed


def by_products(
    free: dict[str, Array], shared: dict[str, Array], order: list[str]
) -> dict[str, str]:
    """With the reasons. A design varies its parameters independently of each other.

    `shared` are the columns that were observed too, and `order` is that of the table.
    """
    found = {k: "which describes the run" for k in free if _BOOKKEEPING.fullmatch(loosely(k))}
    final = max(map(order.index, shared), default=len(order))
    late = {name for name in free if order.index(name) > final}
    if not set(free) - late - set(found):  # the parameters just come last
        late, shared = set(), {}
    kept: list[str] = []
    for name in sorted(
        free.keys() - found, key=lambda k: (k in late, _uneven(free[k]), list(free).index(k))
    ):
        varied = [free[k] for k in kept]
        share, sources = _explained(free[name], varied) if kept else 0, kept
        # Outputs would explain a parameter too. Inputs stand earlier, and follow no parameter.
        earlier = [k for k in shared if order.index(k) < min(order.index(name), final)]
        outputs = [k for k in earlier if kept and _explained(shared[k], varied) > _LOOSELY_RELATED]
        inputs = [k for k in earlier if k not in outputs]
        among_outputs = any(order.index(k) > max(map(order.index, kept)) for k in outputs)
        if share < _DETERMINED and inputs and len(free) - len(found) > 1:
            wider = _explained(free[name], [*varied, *(shared[k] for k in inputs)])
            share, sources = max((share, sources), (wider, [*inputs, *kept]))
        if share > (_RELATED if name in late or among_outputs else _DETERMINED):
            found[name] = f"which follows from {', '.join(sources)}, and so is another output"
        elif name in late and _uneven(free[name]):
            found[name] = "which stands after the output, and is not spread as a design would be"
        else:
            kept.append(name)
    return found


def _uneven(values: Array) -> bool:
    values = np.unique(values[np.isfinite(values)])
    scales = [values, np.log(values)] if values[0] > 0 else [values]
    even = np.linspace(0, 1, len(values))
    return len(values) > 9 and all(
        np.abs((v - v[0]) / np.ptp(v) - even).max() > _UNEVEN for v in scales
    )


def _explained(values: Array, others: list[Array]) -> float:
    """By leave-one-out of a quadratic in ranks, so that many terms cannot flatter it."""
    table = np.column_stack([values, *others])
    table = table[np.isfinite(table).all(1)]
    table = table[np.unique(table[:, 0], return_index=True)[1]]  # a curve's rows count once
    y, *ranks = (np.unique(c, return_inverse=True)[1] / max(1, len(set(c))) - 0.5 for c in table.T)
    products = [a * b for i, a in enumerate(ranks) for b in ranks[i:]]
    best = 0.0
    for terms in (ranks, ranks + [a**k for a in ranks for k in (2, 3)], ranks + products):
        if len(y) >= 2 * len(terms) + 8:
            basis = np.linalg.qr(np.column_stack([np.ones(len(y)), *terms]))[0]
            errors = (y - basis @ (basis.T @ y)) / (1 - (basis**2).sum(1)).clip(1e-6)
            best = max(best, 1 - float(np.mean(errors**2) / y.var()))
    return best
