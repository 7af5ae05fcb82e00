"""Small studies of each shape, with a simulator that is linear in its two parameters."""

import numpy as np
import pandas as pd

LEVELS = ["steel", "Al 5083", "<b>Ti"]
PARAMETERS = {"a": {"range": [0, 2], "best": 1.0}, "b": {"range": [1, 5], "best": 3.0}}
TRUTH = np.array([1.15, 2.7])
SCALES = {"force": 20.0, "gap": 0.5, "tilt": 2.0}
SDS = {"force": 0.6, "gap": 0.02, "tilt": 0.05}


def slopes(t, level):
    """Each output's slope in a and b: (rows, 3 outputs, 2)."""
    force = [20 * np.exp(-t) * (1 + 0.3 * level), 6 * t]
    gap = [0.4 * np.sin(3 * t), 0.3 * (1 - t) + 0.05 * level]
    return np.array([force, gap, [1 + 0 * t, t**2 - 0.5]]).transpose(2, 0, 1)


class Simulator:
    def __init__(self, inputs, outputs):
        self.inputs, self.outputs = inputs, outputs

    def place(self, x):
        """t, and the level's position."""
        given = dict(zip(self.inputs, x.T, strict=True))
        return given.get("t", np.full(len(x), 0.3)), given.get("alloy", np.zeros(len(x)))

    def __call__(self, x, theta):
        return (slopes(*self.place(x)) @ theta[..., None])[:, : self.outputs, 0]


def named(x, inputs):
    table = pd.DataFrame(x, columns=inputs)
    return table.assign(
        **{k: np.array(LEVELS)[table[k].astype(int)] for k in {"alloy"} & {*inputs}}
    )


def problem(inputs, outputs, known=True, rows=9, seed=0):
    """Two of the three levels are observed. With several outputs, some cells are empty."""
    rng, names, eta = (
        np.random.default_rng(seed),
        list(SCALES)[:outputs],
        Simulator(inputs, outputs),
    )
    columns = {"t": np.linspace(0, 1, rows).clip(max=0.85), "alloy": np.arange(rows) % 2}
    x = np.array([columns[name] for name in inputs], dtype=float).reshape(-1, rows).T
    y = eta(x, np.tile(TRUTH, (rows, 1)))
    y += [0.05 * SCALES[name] for name in names] * np.cos(7 * eta.place(x)[0])[:, None]
    y += [SDS[name] for name in names] * rng.standard_normal(y.shape)
    if outputs > 1:
        y[1, 0] = y[4, 1] = y[5, 1] = np.nan
    options = {"t": {"range": [0, 1]}, "alloy": {"levels": LEVELS}}
    return {
        "observations": named(x, inputs).assign(**dict(zip(names, y.T, strict=True))),
        "simulator": eta,
        "inputs": {name: options[name] for name in inputs},
        "parameters": PARAMETERS,
        "outputs": {
            name: {"scale": SCALES[name]} | ({"noise_sd": SDS[name]} if known else {})
            for name in names
        },
    }


def emulated(given, runs=60):
    """The same problem, with a table of runs in the function's place."""
    rng, eta = np.random.default_rng(1), given["simulator"]
    columns = {"t": np.linspace(0, 1, runs), "alloy": np.arange(runs) % 3}
    x = np.array([columns[name] for name in eta.inputs], dtype=float).reshape(-1, runs).T
    theta = [0, 1] + [2, 4] * rng.random((runs, 2))
    values = dict(zip([*PARAMETERS, *given["outputs"]], np.c_[theta, eta(x, theta)].T, strict=True))
    return given | {"simulator": None, "simulations": named(x, eta.inputs).assign(**values)}


def correlated(given):
    """With errors that fall off from one observed value to the next, across the outputs too."""
    observed = given["observations"]
    sds = np.concatenate([np.full(observed[k].notna().sum(), SDS[k]) for k in given["outputs"]])
    steps = np.arange(len(sds))
    covariance = np.outer(sds, sds) * 0.8 ** np.abs(steps[:, None] - steps)
    outputs = {name: {"scale": SCALES[name]} for name in given["outputs"]}
    return given | {"outputs": outputs, "noise_covariance": pd.DataFrame(covariance)}
