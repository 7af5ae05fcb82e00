"""What distinguishes one run of a problem from another."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..engine.kernels import Family
from .problem import Problem, rounded
from .schema import CvSection, Method, PriorSection

HYPERPRIOR = tuple(PriorSection.model_fields)[:8]
MEDIANS = HYPERPRIOR[:4]
# By their keys in [prior]. In the table of runs, `noise_sd` is the posterior's.
NOISE = {"noise_sd": "prior_noise_sd", "noise_sd_spread": "noise_sd_spread"}
# Medians that only some studies have, with what they need.
NEEDS = {
    "scatter_sigma": "problem.specimen, and a parameter that scatters",
    "noise_length": "model.noise_along",
}
LABORATORY = tuple(key for name in NEEDS for key in (name, f"{name}_spread"))
SPREADS = {
    **{name: f"{name}_spread" for name in MEDIANS},
    "prior_noise_sd": "noise_sd_spread",
    **{name: f"{name}_spread" for name in NEEDS},
}
# The columns that releases lacked. Each is null unless a study uses it.
OPTIONAL = (*NOISE.values(), "delta", "nu", "noise_along", *LABORATORY)
CHOICES = ("method", "orthogonal", "kernel")  # the settings of [model]
_USUAL = {"kernel": "rbf", "algorithm": "fast"}


def delta_of(method: str, delta: object) -> bool | list[str]:
    """Whether there is a discrepancy, or else along which inputs, from a run's two columns."""
    return json.loads(delta) if isinstance(delta, str) else method != "ib"


def with_delta(runs: pd.DataFrame) -> pd.Series:
    """Which rows of the table of runs have a discrepancy."""
    pairs = zip(runs["method"], runs["delta"], strict=True)
    return pd.Series([delta_of(*pair) is not False for pair in pairs], runs.index, dtype=bool)


@dataclass(frozen=True, slots=True)
class Settings:
    method: Method
    orthogonal: bool
    kappa_length: float
    kappa_sigma: float
    delta_length: float
    delta_sigma: float
    kappa_length_spread: float
    kappa_sigma_spread: float
    delta_length_spread: float
    delta_sigma_spread: float
    best: tuple[float, ...]
    seed: int
    min_ess: float
    max_draws: int
    cv: CvSection | None = None
    withheld: float | None = None  # the share of the observations kept for an outer hold-out
    fresh_noise: int | None = None  # the seed of new observations, drawn about the truth
    kernel: Family = "rbf"
    own_priors: str | None = None  # [prior.parameters], as JSON
    algorithm: str = "fast"
    prior_noise_sd: float | None = None  # None, with its spread, for the inverse gamma
    noise_sd_spread: float | None = None
    delta: str | None = None  # model.delta as JSON, unless it is what the method does by itself
    nu: float | None = None  # the degrees of freedom of Student's t, or None for normal noise
    noise_along: str | None = None  # the input along which a curve's errors are correlated
    scatter_sigma: float | None = None  # None, with its spread, if no parameter scatters
    scatter_sigma_spread: float | None = None
    noise_length: float | None = None  # None, with its spread, without `noise_along`
    noise_length_spread: float | None = None

    def delta_inputs(self, problem: Problem) -> tuple[str, ...] | None:
        """Those that count in the discrepancy's distance. None if there is no discrepancy."""
        if (delta := delta_of(self.method, self.delta)) is False:
            return None
        return tuple(name for name in problem.inputs.names if delta is True or name in delta)

    def kappa_inputs(self, problem: Problem, name: str) -> tuple[str, ...] | None:
        """Likewise for a free parameter's field. None if it has no field."""
        if self.method == "koh" or not problem.knowledge.has_field(name):
            return None
        return problem.knowledge.varies.get(name, problem.inputs.names)

    def medians_in_effect(self, problem: Problem) -> list[str]:
        """A sigma needs a field, and a length needs one that has inputs."""
        kappas = [self.kappa_inputs(problem, name) for name in problem.parameters.names]
        found = []
        for name, fields in [("kappa", kappas), ("delta", [self.delta_inputs(problem)])]:
            found += [f"{name}_length"] * any(fields)
            found += [f"{name}_sigma"] * any(each is not None for each in fields)
        return found + [name for name in NEEDS if getattr(self, name) is not None]

    def columns(self, problem: Problem) -> dict[str, Any]:
        """As they appear in the table of runs."""
        best = zip(problem.parameters.names, self.best, strict=True)
        return {
            "method": self.method,
            "orthogonal": self.orthogonal,
            **{name: rounded(getattr(self, name)) for name in HYPERPRIOR},
            **{f"best_{name}": rounded(value) for name, value in best},
            "seed": self.seed,
            "min_ess": rounded(self.min_ess),
            "max_draws": self.max_draws,
            "cv": self.cv and str(self.cv),
            "withheld": self.withheld,
            "fresh_noise": self.fresh_noise and str(self.fresh_noise),
            "kernel": self.kernel,
            "own_priors": self.own_priors,
            "algorithm": self.algorithm,
            **{name: getattr(self, name) for name in OPTIONAL},
        }

    @classmethod
    def from_columns(cls, row: Mapping[str, Any], problem: Problem) -> "Settings":
        cv, withheld, noise = (row[key] for key in ("cv", "withheld", "fresh_noise"))
        of_noise: dict[str, Any] = {name: float(row.get(name) or 0) for name in NOISE.values()}
        numbers: dict[str, Any] = {
            name: float(row[name]) for name in ("nu", *LABORATORY) if pd.notna(row.get(name))
        }
        return cls(
            **numbers,
            noise_along=row["noise_along"] if isinstance(row.get("noise_along"), str) else None,
            **of_noise if of_noise["prior_noise_sd"] > 0 else {},
            cv=CvSection.model_validate_json(cv) if isinstance(cv, str) else None,
            withheld=float(withheld) if withheld and not np.isnan(withheld) else None,
            fresh_noise=int(noise) if isinstance(noise, str) else None,
            own_priors=row["own_priors"] if isinstance(row["own_priors"], str) else None,
            delta=row["delta"] if isinstance(row.get("delta"), str) else None,
            kernel=row["kernel"],
            algorithm=row["algorithm"],
            method=row["method"],
            orthogonal=bool(row["orthogonal"]),
            best=tuple(float(row[f"best_{name}"]) for name in problem.parameters.names),
            seed=int(row["seed"]),
            min_ess=float(row["min_ess"]),
            max_draws=int(row["max_draws"]),
            **{name: float(row[name]) for name in HYPERPRIOR},
        )

    def run_id(self, problem: Problem) -> str:
        # Without the unset ones, so that a new optional setting changes no id.
        columns = {k: v for k, v in self.columns(problem).items() if v != _USUAL.get(k)}
        text = json.dumps([problem.hashes, columns], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def random_stream(self, problem: Problem, purpose: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, int(self.run_id(problem), 16), purpose])
