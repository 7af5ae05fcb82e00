"""Made-up laboratories with a known truth: raw curves, lives with run-outs, and wild values.

Each gives the tables that a user would have. The truth is drawn from the middle of the ranges.
"""

import inspect
import json
import re
import tomllib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import tomli_w
from scipy.stats import qmc

import ibfu_sweep


class Laboratory(NamedTuple):
    eta: Callable  # it may use only `np`, since a model.py is made of its source
    ranges: dict
    truth: dict  # of the population
    observed: pd.DataFrame
    inputs: list
    output: str

    def runs(self, count, rng, points=40):
        """A table of simulations. Along the first input each is a curve, unless `points` is 0."""
        spans = {k: (self.observed[k].min(), self.observed[k].max()) for k in self.inputs}
        low, high = np.transpose([*spans.values(), *self.ranges.values()])
        unit = qmc.LatinHypercube(len(low), rng=rng).random(count)
        # An input that spans decades is sampled in logs.
        logs = (np.arange(len(low)) < len(spans)) & (high > 100 * low) & (low > 0)
        logs[0] &= not points
        geometric = low * (high / np.where(logs, low, high)) ** unit
        table = np.where(logs, geometric, low + (high - low) * unit)
        if points:
            table = table.repeat(points, 0)
            table[:, 0] = np.tile(
                low[0] + (high[0] - low[0]) * np.linspace(0, 1, points) ** 2, count
            )
        y = self.eta(table[:, : len(spans)], table[:, len(spans) :])
        return pd.DataFrame(np.c_[table, y], columns=[*spans, *self.ranges, self.output])


def johnson_cook(x, theta):
    strain, rate, temperature = x.T
    A, B, n, C, m = theta.T
    softening = 1 - ((temperature - 290) / 1000) ** np.abs(m)
    return (A + B * strain**n) * (1 + C * np.log(rate)) * softening


def voce(x, theta):
    return theta[:, 0] + theta[:, 1] * (1 - np.exp(-theta[:, 2] * x[:, 0]))


def bilinear(x, theta):
    modulus, strength, hardening = theta.T
    elastic = 1000 * modulus * x[:, 0]
    return np.minimum(elastic, strength + hardening * (x[:, 0] - strength / modulus / 1000))


def basquin(x, theta):
    return 10 ** theta[:, 0] * (x[:, 0] / 360) ** -theta[:, 1]


def decay(x, theta):
    return theta[:, 0] * np.exp(-theta[:, 1] * x[:, 0])


LAWS = {
    johnson_cook: {
        "A": (200, 400),
        "B": (300, 700),
        "n": (0.2, 0.6),
        "C": (0, 0.04),
        "m": (0.7, 1.5),
    },
    voce: {"initial": (180, 320), "gain": (200, 400), "speed": (5, 20)},
    bilinear: {"modulus": (55, 85), "strength": (200, 340), "hardening": (500, 2500)},
    basquin: {"log_life": (4.5, 6.5), "slope": (5, 17)},
    decay: {"a": (1.5, 3.5), "k": (0.4, 1.4)},
}
_CONDITIONS = [(rate, heat) for rate in (0.001, 1, 1000) for heat in (300, 450, 600, 750)]


def _truth(eta, rng):
    low, high = np.transpose([*LAWS[eta].values()])
    return low + (high - low) * rng.uniform(0.25, 0.75, len(low)), high - low


def _laboratory(eta, truth, table, inputs, output):
    return Laboratory(
        eta, LAWS[eta], dict(zip(LAWS[eta], truth, strict=True)), table, inputs, output
    )


def wandering(index, length, white, rng):
    """Errors with an sd of 1."""
    memory, errors = np.exp(-np.diff(index) / length), rng.standard_normal(len(index))
    for k, each in enumerate(memory, 1):
        errors[k] = each * errors[k - 1] + np.sqrt(1 - each**2) * errors[k]
    return np.sqrt(1 - white) * errors + np.sqrt(white) * rng.standard_normal(len(index))


def curves(rng, eta=johnson_cook, specimens=24, points=400):
    """Each specimen has its own parameters, grid and length, and errors that run together."""
    (truth, width), parts = _truth(eta, rng), []
    scatter = width * rng.uniform(0.015, 0.05, len(truth))
    start, end = (0.0002, 0.02) if eta is bilinear else (0.01, 0.3)
    length, white, sd = end * rng.uniform(0.03, 0.2), rng.uniform(0.1, 0.5), rng.uniform(2, 5)
    inputs = ["strain", "rate", "temperature"] if eta is johnson_cook else ["strain"]
    for k in range(specimens):
        steps = rng.uniform(0.5, 1.5, points).cumsum()
        strain = start + (end * rng.uniform(0.75, 1) - start) * steps / steps[-1]
        x = np.c_[strain, np.tile(_CONDITIONS[k % len(_CONDITIONS)], (points, 1))][:, : len(inputs)]
        stress = eta(x, np.tile(rng.normal(truth, scatter), (points, 1)))
        stress += sd * wandering(strain, length, white, rng)
        columns = dict(zip(inputs, x.round(7).T, strict=True)) | {"stress": stress.round(3)}
        parts.append(pd.DataFrame({"specimen": f"S{k + 1}"} | columns))
    return _laboratory(eta, truth, pd.concat(parts, ignore_index=True), inputs, "stress")


def lives(rng):
    """A sixth to a third of the tests are stopped before they fail."""
    truth, _ = _truth(basquin, rng)
    load = np.repeat([300.0, 320, 345, 375, 410, 450], rng.integers(4, 7))
    life = basquin(load[:, None], truth[None]) * rng.lognormal(0, rng.uniform(0.25, 0.6), len(load))
    limit = float(f"{np.quantile(life, rng.uniform(0.67, 0.83)):.2g}")
    table = {"load": load, "life": life.clip(max=limit).round(), "runout": (life > limit) * 1}
    return _laboratory(basquin, truth, pd.DataFrame(table), ["load"], "life")


def wild(rng):
    """One value in ten or so is doubled, halved or has slipped a decimal place."""
    truth, _ = _truth(decay, rng)
    time = np.linspace(0.1, 3, count := rng.integers(20, 41))
    y = rng.normal(decay(time[:, None], truth[None]), rng.uniform(0.02, 0.06))
    spoilt = rng.choice(count, rng.integers(1, count // 10 + 1), replace=False)
    y[spoilt] *= rng.choice([2, 0.5, 10], len(spoilt))
    return _laboratory(decay, truth, pd.DataFrame({"time": time, "y": y.round(4)}), ["time"], "y")


def study_of(laboratory, simulations=None, **model):
    """As a careful user would write it. Without `simulations`, it has the function itself."""
    table = laboratory.observed
    problem = {
        "observations": table,
        "inputs": {name: {"log": name == "rate"} for name in laboratory.inputs},
        "output": laboratory.output,
        "parameters": {name: {"range": list(span)} for name, span in laboratory.ranges.items()},
    }
    problem |= (
        {"simulator": laboratory.eta} if simulations is None else {"simulations": simulations}
    )
    if "specimen" in table:
        problem["specimen"], model = "specimen", {"noise_along": "strain"} | model
        problem["inputs"]["strain"]["curve"] = True
    if "runout" in table:
        problem |= {"censored": "runout", "log_output": True}
    return {"problem": problem, "model": model, "prior": {"preset": "broad"}}


FAMILY = {
    "hardening curves": lambda rng: curves(rng, voce, rng.integers(4, 11), rng.integers(80, 400)),
    "yielding curves": lambda rng: curves(rng, bilinear, rng.integers(4, 8), rng.integers(80, 400)),
    "lives with run-outs": lives,
    "wild values": wild,
}
_ADVICE = re.compile(r'[Ss]et ((?:model|problem)\.\w+) = (true|"\w+")')


def written(laboratory, folder, runs=None):
    """The study that `init` writes. Without `runs`, it is given the function and the ranges."""
    laboratory.observed.to_csv(observations := folder / "observations.csv", index=False)
    if runs is not None:
        runs.to_csv(folder / "runs.csv", index=False)
        return ibfu_sweep.init(folder, observations=observations, simulations=folder / "runs.csv").path
    path = ibfu_sweep.init(folder, observations=observations).path
    source = inspect.getsource(laboratory.eta).replace(laboratory.eta.__name__, "eta", 1)
    (folder / "model.py").write_text(f"import numpy as np\n\n\n{source}")
    study = tomllib.loads(path.read_text())
    study["problem"]["parameters"] = {k: {"range": v} for k, v in laboratory.ranges.items()}
    path.write_text(tomli_w.dumps(study))
    return path


def as_advised(path):
    """Fit, and again with the keys that the warnings name: the last results, and those keys."""
    keys = {}
    for attempt in range(3):
        study, out = ibfu_sweep.load_study(path, keys), path.parent / f"fit{attempt}"
        results = ibfu_sweep.fit(study, out, cluster="serial", progress=False)
        advised = {k: json.loads(v) for k, v in _ADVICE.findall(" ".join(results.warnings))}
        if advised.keys() <= keys.keys():
            break
        keys = keys | advised
    return results, keys


def against_truth(laboratory, results):
    """For each parameter, over the observations: its coverage at 95%, and its error in sds."""
    theta = results.fields.query("kind == 'theta'")
    truth = theta["field"].map(laboratory.truth)
    found = {"covered": (theta["q025"] <= truth) & (truth <= theta["q975"])}
    found["error"] = (theta["mean"] - truth) / theta["sd"]
    return pd.DataFrame(found).groupby(theta["field"]).mean()
