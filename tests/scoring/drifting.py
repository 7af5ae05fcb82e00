"""Made-up problems in which it is known what drifts with what, and how often `explain` says so.

python -m tests.scoring.drifting 4
"""

import sys
import tempfile

import numpy as np
import pandas as pd

import ibfu_sweep

WAYS = {
    "rises": lambda u: 2 * u - 1,
    "falls": lambda u: 1 - 2 * u,
    "rises then falls": lambda u: 2 * np.sin(np.pi * u) - 1,
}


def eta(x, theta):
    """Its slopes oscillate, so that no smooth discrepancy can pass for a drift."""
    phase = 9 * x.sum(1)
    return theta[:, 0] * np.cos(phase) + np.exp(0.5 * theta[:, 1]) * np.sin(phase)


def study(rng, drift, inputs="uv", a=None, b=None, count=40, **keys):
    """`a` is 1 + drift(x), and `b` is 0.9. The noise sd is 0.05."""
    x = rng.random((count, len(inputs)))
    y = rng.normal(eta(x, np.c_[1 + drift(x), np.full(count, 0.9)]), 0.05)
    problem = {
        "observations": pd.DataFrame(x, columns=list(inputs)).assign(y=y),
        "simulator": eta,
        "inputs": {name: {"range": [0, 1]} for name in inputs},
        "output": "y",
        "parameters": {"a": a or {"range": [0, 2]}, "b": b or {"range": [0, 2]}},
    }
    mapping = {"problem": problem, "prior": {"preset": "broad"}, "sampler": {"min_ess": 150}}
    return ibfu_sweep.load_study(mapping, keys)


def fitted(described, folder):
    return ibfu_sweep.fit(described, folder, cluster="serial", progress=False)


def marks(seed, inputs, way, size):
    rng = np.random.default_rng(seed)
    i = rng.integers(len(inputs))
    with tempfile.TemporaryDirectory() as folder:
        made = study(rng, lambda x: size * WAYS[way](x[:, i]), inputs)
        table = ibfu_sweep.explain(fitted(made, folder)).drift
    for row in table.itertuples():
        real = (row.field, row.input) == ("a", inputs[i])
        mark = row.answer
        if real and mark == "drifts":
            mark += ", right way" if row.direction == way else f", {row.direction} for {way}"
        yield size, real, mark


if __name__ == "__main__":
    cases = [(i, w, s) for i in ("uv", "uvw") for w in WAYS for s in (0.25, 0.08)]
    rows = [row for k, case in enumerate(cases * int(sys.argv[1])) for row in marks(k, *case)]
    print(pd.DataFrame(rows, columns=["size", "drifts", "answer"]).value_counts().sort_index())
