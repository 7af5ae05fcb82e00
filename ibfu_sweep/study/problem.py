"""A calibration problem, in the user's units."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..engine.linalg import Array, Indices
from .function import UserFunction


@dataclass(frozen=True)
class Variables:
    """Inputs or parameters, with the ranges that map them to [0, 1]."""

    names: tuple[str, ...]
    low: Array
    high: Array
    logged: tuple[str, ...] = ()  # those that are mapped on a log scale

    @property
    def width(self) -> Array:
        return self.high - self.low

    @cached_property
    def ends(self) -> Array:
        """Of the ranges, (2, variables), as logs for those that are `logged`."""
        return self._transformed(np.array([self.low, self.high]), _log)

    def columns(self, values: Array) -> dict[str, Array]:
        """Of inputs, as the tables of results hold them."""
        return {f"x_{name}": column for name, column in zip(self.names, values.T, strict=True)}

    def scale(self, values: Array) -> Array:
        low, high = self.ends
        return (self._transformed(values, _log) - low) / (high - low)

    def unscale(self, values: Array) -> Array:
        low, high = self.ends
        return self._transformed(low + values * (high - low), np.exp)

    def _transformed(self, values: Array, function: Callable[[Array], Array]) -> Array:
        if not self.logged:
            return values
        values, which = values.astype(float), [name in self.logged for name in self.names]
        values[..., which] = function(values[..., which])
        return values


def _log(values: Array) -> Array:
    """-inf at 0 and below."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(values, 0))


@dataclass(frozen=True)
class Observations:
    x: Array  # (n, inputs)
    y: Array  # (n,)
    site: Indices  # (n,), each one's row in the user's table, from 0
    noise_sd: Array | None = None  # (n,), if known


@dataclass(frozen=True)
class Simulations:
    x: Array  # (N, inputs)
    theta: Array  # (N, d)
    y: Array  # (N,)


@dataclass(frozen=True)
class Truth:
    """At the observations."""

    theta: Array  # (n, d)
    delta: Array  # (n,)


@dataclass(frozen=True)
class Problem:
    inputs: Variables
    parameters: Variables
    bounds: Array  # (2, d), infinite where there is none
    output: str
    output_scale: float
    observed_inputs: tuple[str, ...]  # the inputs' names in the observations' table
    observations: Observations
    simulations: Simulations | None
    function: UserFunction | None
    behaviour: str | None  # a hash of the function's outputs over a fixed design
    truth: Truth | None
    notes: tuple[str, ...]  # what the user should know about how it was read
    log_output: bool = False  # if so, `output_scale` and delta are in logs of the output

    @property
    def modelled(self) -> str:
        """The name of what the model describes."""
        return f"log {self.output}" if self.log_output else self.output

    def scale_output(self, y: Array) -> Array:
        return (_log(y) if self.log_output else y) / self.output_scale

    def unscale_output(self, values: Array) -> Array:
        return np.exp(self.output_scale * values) if self.log_output else self.output_scale * values

    def log_stretch(self, y: Array) -> Array:
        """The log of the derivative of `scale_output`."""
        return -np.log(self.output_scale * (y if self.log_output else np.ones_like(y)))

    def scaled_noise(self, y: Array) -> Array | None:
        """The known sds of the observations, if their outputs are `y`."""
        known = self.observations.noise_sd
        return None if known is None else known * np.exp(self.log_stretch(y))

    def without(self, rows: Indices) -> "Problem":
        """With these observations gone from everything, the hashes included."""

        def kept(part: Any) -> Any:
            arrays = {k: np.delete(v, rows, 0) for k, v in vars(part).items() if v is not None}
            return replace(part, **arrays)

        return replace(
            self, observations=kept(self.observations), truth=self.truth and kept(self.truth)
        )

    @cached_property
    def hashes(self) -> dict[str, str]:
        """Of each part that results depend on. They follow the numbers, not the files' layout."""
        observed, runs, truth = self.observations, self.simulations, self.truth
        names = json.dumps([self.inputs.names, self.parameters.names]).encode()
        logs = json.dumps([self.parameters.logged, self.log_output]).encode()
        hashes = {
            "observations": digest([observed.x, observed.y, observed.site, observed.noise_sd]),
            "simulator": digest([runs.x, runs.theta, runs.y]) if runs else str(self.behaviour),
            "truth": digest([truth.theta, truth.delta] if truth else []),
            "names": hashlib.sha256(names).hexdigest(),
            "ranges": digest(
                [self.inputs.low, self.inputs.high, self.parameters.low, self.parameters.high]
            ),
            "bounds": digest([self.bounds]),
            "output_scale": digest([np.array(self.output_scale)]),
        }
        if self.log_output or self.parameters.logged:
            hashes["log transforms"] = hashlib.sha256(logs).hexdigest()
        return hashes


def digest(arrays: Sequence[Array | Indices | None]) -> str:
    total = hashlib.sha256()
    for array in arrays:
        # Adding 0 turns -0.0 into 0.0.
        values = np.asarray([] if array is None else array, dtype="<f8") + 0.0
        total.update(str(values.shape).encode() + values.astype("<f8").tobytes())
    return total.hexdigest()


def rounded(value: float, digits: int = 12) -> float:
    """Without the last digits, in which machines and ways of writing a number differ."""
    return float(f"{value:.{digits}g}") + 0.0
