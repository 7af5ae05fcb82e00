"""What a study states about its parameters before any observation, in the user's units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from scipy.special import ndtr, ndtri

from ..engine.linalg import Array


@dataclass(frozen=True)
class Prior:
    """Of one parameter's level. It is truncated to [low, high]."""

    kind: Literal["normal", "lognormal", "uniform"]
    centre: float  # the mean of a normal, and the median of the others, before truncation
    width: float  # the sd of a normal, the sd of a log-normal's log, and high - low for a uniform
    low: float
    high: float
    log: bool = False  # whether a uniform one is so in logs

    def quantile(self, share: Array | float) -> Array:
        start, end = self._below(np.array([self.low, self.high]))
        share = start + np.asarray(share) * (end - start)
        if self.kind == "uniform":
            low, high = self._straightened(np.array([self.low, self.high]))
            value = low + share * (high - low)
        else:
            value = self._straightened(np.array(self.centre)) + self.width * ndtri(share)
        return np.clip(np.exp(value) if self._in_logs else value, self.low, self.high)

    @property
    def kept(self) -> float:
        """The share of the distribution that truncation leaves."""
        return float(np.diff(self._below(np.array([self.low, self.high])))[0])

    def share_within(self, low: float, high: float) -> float:
        ends = np.clip([low, high], self.low, self.high)
        return float(np.diff(self._below(ends))[0]) / self.kept

    @property
    def _in_logs(self) -> bool:
        return self.log or self.kind == "lognormal"

    def _straightened(self, values: Array) -> Array:
        """On the scale where it is normal or uniform."""
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0)) if self._in_logs else values

    def _below(self, values: Array) -> Array:
        """The distribution function, before truncation."""
        values = self._straightened(values)
        if self.kind != "uniform":
            return ndtr((values - self._straightened(np.array(self.centre))) / self.width)
        low, high = self._straightened(np.array([self.low, self.high]))
        return (values - low) / (high - low)


@dataclass(frozen=True)
class Knowledge:
    priors: Mapping[str, Prior] = field(default_factory=dict)
    # The inputs that count in a field's distance, for each parameter whose `varies` is not true.
    varies: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    fixed: Mapping[str, float] = field(default_factory=dict)  # in the study's order
    correlations: tuple[tuple[str, str, float], ...] = ()
    constraints: tuple[str, ...] = ()

    def has_field(self, name: str) -> bool:
        """Whether kappa moves this free parameter. Otherwise its prior says all."""
        return name not in self.priors or self.varies.get(name) != ()

    def statements(self) -> dict[str, Any]:
        """Each by a name that a user knows, and alike however the study orders or spaces them.

        They leave out what follows from the ranges and the bounds.
        """
        found: dict[str, Any] = {f"the fixed value of {k}": v for k, v in self.fixed.items()}
        for name, prior in self.priors.items():
            numbers = [] if prior.kind == "uniform" else [prior.centre, prior.width]
            found[f"the prior of {name}"] = [prior.kind, *numbers]
        found |= {f"what {name} varies with": sorted(each) for name, each in self.varies.items()}
        if self.correlations:
            found["correlations"] = sorted([*sorted(pair), r] for *pair, r in self.correlations)
        if self.constraints:
            found["constraints"] = sorted({"".join(text.split()) for text in self.constraints})
        return found
