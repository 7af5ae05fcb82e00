"""Which parameters must vary with the inputs, and whether delta is needed.

Each term is switched on and off, and the models are weighed by their evidence at even prior odds.
They have broad hyperpriors of their own, since a run's may rule a term in or out beforehand.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import softmax

from ..engine.comparison import quick_evidence
from ..engine.hyperprior import LogNormal
from ..engine.model import Model
from ..engine.terms import FieldPrior

_SIGMA = LogNormal(0.2, 1)
_CONSTANT = FieldPrior(LogNormal(1), _SIGMA, columns=())
_KAPPA_LENGTH, _DELTA_LENGTH = 0.3, 0.15  # medians, unless the observations are too sparse for them
_YES, _NO = 0.9, 0.3  # probabilities
_ANSWERS = {"theta": ("varies", "a constant is enough"), "delta": ("needed", "not needed")}

Terms = frozenset[int]  # the parameters that vary, and d for delta


def structure(names: tuple[str, ...], model: Model, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each parameter, and one for delta, which all the outputs have or lack together.

    With no inputs nothing can vary, and only delta is asked about.
    """
    d, inputs = len(names), np.unique(model.data.inputs, axis=0)
    everything = frozenset(range(d + 1) if inputs.any() or len(inputs) > 1 else [d])
    found: dict[Terms, tuple[float, bool]] = {}
    # A field that changes from one observation to the next could not be told from noise.
    gaps = KDTree(inputs).query(inputs, 2)[0][:, 1]
    resolved = min(2.5 * float(np.median(gaps)), 1)
    varying, discrepancy = (
        FieldPrior(LogNormal(max(length, resolved), 0.5), _SIGMA)
        for length in (_KAPPA_LENGTH, _DELTA_LENGTH)
    )

    def weigh(terms: Terms) -> None:
        kappa = tuple(varying if k in terms else _CONSTANT for k in range(d))
        delta = discrepancy if d in terms else None
        changed = replace(
            model.specification, kappa=kappa, delta=delta, orthogonal=False, priors=()
        )
        found[terms] = quick_evidence(Model(model.likelihood, model.simulator, changed), rng)

    # Uphill, until the best model's every addition, removal and exchange has been weighed.
    waiting = {frozenset(), everything}
    while waiting:
        for terms in sorted(waiting, key=sorted):
            weigh(terms)
        best = max(found, key=lambda terms: found[terms][0])
        exchanges = {best ^ {old, new} for old in best for new in everything - best}
        waiting = ({best ^ {term} for term in everything} | exchanges) - found.keys()

    odds = softmax([log for log, _ in found.values()])
    exact = all(is_exact for (_, is_exact), p in zip(found.values(), odds, strict=True) if p > 0.01)
    rows = []
    for term in sorted(everything):
        kind, name = ("theta", names[term]) if term < d else ("delta", "delta")
        probability = float(odds @ [term in terms for terms in found])
        yes, no = _ANSWERS[kind]
        answer = yes if probability >= _YES else no if probability <= _NO else "undecided"
        rows.append((kind, name, answer, probability, not exact))
    return pd.DataFrame(rows, columns=["kind", "field", "answer", "probability", "approximate"])
