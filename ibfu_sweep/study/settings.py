"""What distinguishes one run of a problem from another."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.kernels import Family
from .problem import Problem, rounded
from .schema import CvSection, Method, PriorSection

HYPERPRIOR = tuple(PriorSection.model_fields)[:8]
MEDIANS = HYPERPRIOR[:4]
# By their keys in [prior]. In the table of runs, `noise_sd` is the posterior's.
NOISE = {"noise_sd": "prior_noise_sd", "noise_sd_spread": "noise_sd_spread"}
SPREADS = {**{name: f"{name}_spread" for name in MEDIANS}, "prior_noise_sd": "noise_sd_spread"}
CHOICES = ("method", "orthogonal", "kernel")  # the settings of [model]
_USUAL = {"kernel": "rbf", "algorithm": "fast"}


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
            **{name: getattr(self, name) for name in NOISE.values()},
        }

    @classmethod
    def from_columns(cls, row: Mapping[str, Any], problem: Problem) -> "Settings":
        cv, withheld, noise = (row[key] for key in ("cv", "withheld", "fresh_noise"))
        of_noise: dict[str, Any] = {name: float(row.get(name) or 0) for name in NOISE.values()}
        return cls(
            **of_noise if of_noise["prior_noise_sd"] > 0 else {},
            cv=CvSection.model_validate_json(cv) if isinstance(cv, str) else None,
            withheld=float(withheld) if withheld and not np.isnan(withheld) else None,
            fresh_noise=int(noise) if isinstance(noise, str) else None,
            own_priors=row["own_priors"] if isinstance(row["own_priors"], str) else None,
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
