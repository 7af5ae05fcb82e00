"""Inputs, parameters and outputs, and the maps from the user's units to the engine's."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..engine.linalg import Array, Mask

_APART = np.sqrt(0.5)  # two levels differ in two columns, which makes a squared distance of 1


@dataclass(frozen=True)
class Variables:
    """Inputs or parameters, with the ranges that map them to [0, 1].

    A category's value is its level's position.
    """

    names: tuple[str, ...]
    low: Array
    high: Array
    logged: tuple[str, ...] = ()  # those that are mapped on a log scale
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # of each category
    curves: tuple[str, ...] = ()  # the inputs along which an output is a curve
    dates: tuple[str, ...] = ()  # those whose values are days since 1970
    derived: tuple[str, ...] = ()  # the inputs that say which branch of a loop a value is on

    @property
    def width(self) -> Array:
        return self.high - self.low

    @cached_property
    def ends(self) -> Array:
        """Of the ranges, (2, variables), as logs for those that are `logged`."""
        return self._transformed(np.array([self.low, self.high]), self.logged, _log)

    def scale(self, values: Array) -> Array:
        low, high = self.ends
        return (self._transformed(values, self.logged, _log) - low) / (high - low)

    def unscale(self, values: Array) -> Array:
        low, high = self.ends
        values = self._transformed(low + values * (high - low), self.logged, np.exp)
        return self._transformed(values, tuple(self.levels), np.round)

    def encode(self, x: Array) -> Array:
        """Inputs as the engine takes them: scaled, and with a column for each level.

        With no inputs there is one column of zeros, so that every distance is 0.
        """
        columns = [
            _APART * (values[:, None] == np.arange(len(self.levels[name])))
            if name in self.levels
            else scaled[:, None]
            for name, values, scaled in zip(self.names, x.T, self.scale(x).T, strict=True)
        ]
        return np.hstack(columns) if columns else np.zeros((len(x), 1))

    def decode(self, encoded: Array) -> Array:
        if not self.levels:
            return self.unscale(encoded[:, : len(self.names)])
        scaled = np.empty((len(encoded), len(self.names)))
        for i, name in enumerate(self.names):
            part = encoded[:, self.start(i) : self.start(i + 1)]
            scaled[:, i] = part.argmax(1) / self.width[i] if name in self.levels else part[:, 0]
        return self.unscale(scaled)

    def start(self, number: int) -> int:
        """The first encoded column of an input."""
        return sum(len(self.levels.get(name, [name])) for name in self.names[:number])

    def columns(self, x: Array) -> dict[str, np.ndarray]:
        """Inputs as the tables of results hold them, with levels by name and dates as such."""
        columns = dict(zip(self.names, x.T, strict=True))
        columns |= {
            k: np.array(levels)[columns[k].astype(int)] for k, levels in self.levels.items()
        }
        columns |= {name: as_dates(columns[name]) for name in self.dates}
        return {f"x_{name}": values for name, values in columns.items()}

    def shown(self, number: int, value: float) -> str:
        if self.names[number] in self.dates:
            return date_text(as_dates(np.array(value))[()])
        levels = self.levels.get(self.names[number])
        return levels[int(value)] if levels else f"{value:.4g}"

    def _transformed(
        self, values: Array, names: tuple[str, ...], function: Callable[[Array], Array]
    ) -> Array:
        if not names:
            return values
        values, which = values.astype(float), [name in names for name in self.names]
        values[..., which] = function(values[..., which])
        return values


class Transform(NamedTuple):
    """From outputs to the engine's units. Its members are numbers, or have an entry a value."""

    unit: Array  # under `log`, it is in logs of the output, as delta is
    log: Mask

    def scale(self, y: Array) -> Array:
        return (np.where(self.log, _log(y), y) if self.log.any() else y) / self.unit

    def unscale(self, values: Array) -> Array:
        return np.where(self.log, np.exp(self.unit * values * self.log), self.unit * values)

    def log_stretch(self, y: Array) -> Array:
        """The log of the derivative of `scale`."""
        return -np.log(self.unit * np.where(self.log, y, 1))


@dataclass(frozen=True)
class Output:
    name: str
    scale: float
    log: bool = False
    known_noise: bool = False
    lacks: Sequence[str] = ()  # the indices of other outputs' curves, as a peak lacks time

    @property
    def modelled(self) -> str:
        """The name of what the model describes."""
        return f"log {self.name}" if self.log else self.name


def as_dates(days: Array) -> np.ndarray:
    return np.round(days * 86_400_000).astype(np.int64).astype("datetime64[ms]")


def date_text(moment: object) -> str:
    """To the minute, unless that is midnight."""
    return str(moment).replace("T", " ")[:16].removesuffix(" 00:00")


def _log(values: Array) -> Array:
    """-inf at 0 and below."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(values, 0))
