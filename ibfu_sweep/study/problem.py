"""A calibration problem, in the user's units."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..engine.linalg import Array, Indices, Mask
from ..tables.lines import Lines
from .constraints import Comparison, comparisons
from .function import Function, UserFunction
from .knowledge import Knowledge
from .labels import Label
from .variables import Output, Transform, Variables


@dataclass(frozen=True)
class Observations:
    """n values: all of the first output's, then all of the second's, and so on."""

    x: Array  # (n, inputs)
    y: Array  # (n,)
    site: Indices  # (n,), each one's row in the user's table, from 0
    output: Indices  # (n,)
    noise_sd: Array | None = None  # (n,), NaN for an output whose noise is to be estimated
    covariance: Array | None = None  # (n, n), if the errors are known and correlated
    specimen: Indices | None = None  # (n,), each one's position in `Problem.specimens`
    # (n,), 1 where the truth is above y, -1 where it is below, and else 0. None if all would be 0.
    censored: Indices | None = None

    def pick(self, rows: Indices) -> "Observations":
        picked = {k: v[rows] for k, v in vars(self).items() if v is not None}
        if self.covariance is not None:
            picked["covariance"] = picked["covariance"][:, rows]
        if self.censored is not None and not picked["censored"].any():
            del picked["censored"]
        return Observations(**picked)

    @property
    def sides(self) -> Indices:
        """`censored`, which is 0 throughout if no value is."""
        return np.zeros(len(self.y), np.intp) if self.censored is None else self.censored

    def nearest(self, predicted: Array) -> Array:
        """y, but for a censored value, the prediction itself if that lies beyond the limit."""
        beyond = self.sides * (predicted - self.y) > 0
        return np.where(beyond, predicted, self.y)

    def places(self) -> Indices:
        """One value for each row of the user's table, and for each point of a curve in it."""
        return np.unique(np.c_[self.site, self.x], axis=0, return_index=True)[1]


@dataclass(frozen=True)
class Simulations:
    """N runs of one output. Each gives a number, or a curve of P points along one input."""

    x: Array  # (N, inputs), NaN for a curve's index, and for an input that the output lacks
    theta: Array  # (N, d)
    y: Array  # (N,) or (N, P)
    grid: Array | None = None  # (P,), ascending
    axis: int | None = None  # which input the curve runs along
    held: Array | None = None  # (N, fixed parameters), if these runs vary any of them

    def values(self, number: int) -> Array:
        """Those of one input. There are none if the output lacks it."""
        column = self.grid if self.grid is not None and number == self.axis else self.x[:, number]
        return column[np.isfinite(column)]

    def covers(self, x: Array) -> Mask:
        """A curve is not extrapolated along its index."""
        if self.grid is None:
            return np.ones(len(x), dtype=bool)
        index, slack = x[:, self.axis], 1e-9 * np.abs(self.grid).max()
        return (index >= self.grid[0] - slack) & (index <= self.grid[-1] + slack)


@dataclass(frozen=True)
class Truth:
    """At each observed value."""

    theta: Array  # (n, d)
    delta: Array  # (n,)


@dataclass(frozen=True)
class Problem:
    inputs: Variables
    parameters: Variables  # those that are not fixed
    bounds: Array  # (2, d), infinite where there is none
    outputs: tuple[Output, ...]
    observed_inputs: tuple[str, ...]  # the inputs' names in the observations' table
    observations: Observations
    runs: tuple[Simulations, ...]  # of each output; none if the simulator is a function
    function: UserFunction | None
    behaviour: str | None  # a hash of the function's outputs over a fixed design
    truth: Truth | None
    notes: tuple[str, ...]  # what the user should know about how it was read
    reading: tuple[str, ...] = ()  # what each column and each skipped line was taken for
    knowledge: Knowledge = field(default_factory=Knowledge)
    declared: tuple[str, ...] = ()  # the parameters in the study's order, if any is fixed
    specimens: tuple[str, ...] = ()  # their names. After `without`, some may have no values.
    specimen_column: str | None = None  # problem.specimen
    scattered: tuple[str, ...] = ()  # the free parameters that differ between specimens
    lines: Lines | None = None  # where each site is in the user's file
    labels: Mapping[str, Label] = field(default_factory=dict)  # of the quantities that have one

    # Programs written for one output read these from `Study.problem`.
    @property
    def output(self) -> str:
        return self.outputs[0].name

    @property
    def output_scale(self) -> float:
        return self.outputs[0].scale

    @property
    def log_output(self) -> bool:
        return self.outputs[0].log

    @property
    def simulations(self) -> Simulations | None:
        return self.runs[0] if self.runs else None

    @property
    def simulated(self) -> int:
        """How many runs there are, of the output that has the most."""
        return max((len(runs.y) for runs in self.runs), default=0)

    @property
    def edition(self) -> str:
        """Names this set of simulations, among those that one results folder has had."""
        return _of_text(sorted(self.hashes.items()))[:12]

    @property
    def several(self) -> bool:
        """Whether there is more than one output."""
        return len(self.outputs) > 1

    @property
    def every_parameter(self) -> tuple[str, ...]:
        """In the study's order, with the fixed ones."""
        return self.declared or self.parameters.names

    def label(self, name: str) -> Label:
        """Of an input, a parameter or an output."""
        return self.labels.get(name, Label(name))

    def modelled(self, output: str) -> Label:
        """Of what the model describes, which may be the output's log."""
        log = any(each.log and each.name == output for each in self.outputs)
        return Label(f"log {self.label(output).text}") if log else self.label(output)

    def every_name(self) -> list[str]:
        """The columns of a table of runs."""
        inputs = [name for name in self.inputs.names if name not in self.inputs.derived]
        return [*inputs, *self.every_parameter, *(each.name for each in self.outputs)]

    def bound(self, simulator: Function | str) -> UserFunction:
        """A function of every parameter, as one of this problem's free ones."""
        fixed = self.knowledge.fixed.items()
        return UserFunction(simulator, {self.declared.index(k): value for k, value in fixed})

    @property
    def comparisons(self) -> tuple[Comparison, ...]:
        """Those of the constraints, in order. A chain, such as a < b < c, has several."""
        return comparisons(self.knowledge.constraints, (*self.inputs.names, *self.every_parameter))

    def margins(self, x: Array, theta: Array) -> Array:
        """(..., m, comparisons), positive where each holds. x is (m, inputs), theta (..., m, d)."""
        values = dict(zip(self.parameters.names, np.moveaxis(theta, -1, 0), strict=True))
        values |= dict(zip(self.inputs.names, x.T, strict=True)) | dict(self.knowledge.fixed)
        margins = np.empty((*np.broadcast_shapes(theta.shape[:-1], len(x)), len(self.comparisons)))
        for k, each in enumerate(self.comparisons):
            margins[..., k] = each.margin(values)
        return margins

    def place(self, site: int) -> str:
        """As messages name a row of the observations, such as "line 9"."""
        return "{} {}".format(*self.lines.at(site)) if self.lines else f"site {site}"

    def names(self, output: Indices | int) -> np.ndarray:
        return np.array([each.name for each in self.outputs])[output]

    def transform(self, output: Indices | int | None = None) -> Transform:
        """For the values of these outputs. By default, for the observed ones."""
        output = self.observations.output if output is None else output
        scales, logs = zip(*((each.scale, each.log) for each in self.outputs), strict=True)
        return Transform(np.array(scales)[output], np.array(logs)[output])

    def points(self, x: Array, output: Indices, specimen: Indices | None = None) -> Array:
        """Where values are, as the engine takes it. An input that an output lacks is mid-range.

        With no `specimen` they are the population's.
        """
        if self.several:
            lacks = np.array(
                [[k in each.lacks for k in self.inputs.names] for each in self.outputs]
            )
            x = np.where(lacks[output], self.inputs.unscale(np.full(x.shape[1], 0.5)), x)
        return self.labelled(self.inputs.encode(x), output, specimen)

    def labelled(self, encoded: Array, output: Indices, specimen: Indices | None = None) -> Array:
        """Points, from their inputs' columns."""
        specimen = np.full(len(encoded), -1) if specimen is None else specimen
        return np.column_stack(
            [encoded, *[specimen] * bool(self.specimens), *[output] * self.several]
        )

    def observed_points(self) -> Array:
        observed = self.observations
        return self.points(observed.x, observed.output, observed.specimen)

    def for_each_output(self, x: Array) -> tuple[Array, Indices]:
        """Those rows repeated, and their outputs."""
        return np.tile(x, (len(self.outputs), 1)), np.arange(len(self.outputs)).repeat(len(x))

    def covers(self, x: Array, output: Indices) -> Mask:
        """Which values lie within the span of their output's simulated curves."""
        each = [runs.covers(x) for runs in self.runs] or [np.ones(len(x), dtype=bool)]
        return np.array(each)[output * bool(self.runs), np.arange(len(x))]

    def log_stretch(self) -> Array:
        """What turns each value's scaled log likelihood into the user's. A limit has no density."""
        logs, sides = self.transform().log_stretch(self.observations.y), self.observations.censored
        return logs if sides is None else logs * (sides == 0)

    def scaled_noise(self, y: Array) -> Array | None:
        """The observed values' known sds, or their covariance, if those values are `y`."""
        observed, stretch = self.observations, np.exp(self.transform().log_stretch(y))
        if observed.covariance is not None:
            return observed.covariance * np.outer(stretch, stretch)
        return None if observed.noise_sd is None else observed.noise_sd * stretch

    def scaled_noise_sds(self, variance: Array) -> Array:
        """Each observed value's, (b, n), given (b, outputs) variances for those not known."""
        observed = self.observations
        drawn = np.sqrt(variance)[:, observed.output]
        if observed.noise_sd is None:
            return drawn
        known = observed.noise_sd * np.exp(self.transform().log_stretch(observed.y))
        return np.where(np.isnan(known), drawn, known)

    def count_points(self) -> int:
        """Those that differ in an input, the output or the specimen."""
        return len(np.unique(self.observed_points(), axis=0))

    def without(self, rows: Indices) -> "Problem":
        """With these values gone from everything, the hashes included."""
        kept, truth = np.delete(np.arange(len(self.observations.y)), rows), self.truth
        truth = truth and Truth(truth.theta[kept], truth.delta[kept])
        return replace(self, observations=self.observations.pick(kept), truth=truth)

    @cached_property
    def hashes(self) -> dict[str, str]:
        """Of each part that results depend on. They follow the numbers, not the files' layout.

        A part that a problem lacks has no entry, so that a new kind of part changes no run_id.
        """
        observed, truth, inputs = self.observations, self.truth, self.inputs
        simulated = [a for runs in self.runs for a in vars(runs).values() if a is not None]
        hashes = {
            "observations": digest([observed.x, observed.y, observed.site, observed.noise_sd]),
            "simulator": digest(simulated) if self.runs else str(self.behaviour),
            "truth": digest([truth.theta, truth.delta] if truth else []),
            "names": _of_text([inputs.names, self.parameters.names]),
            "ranges": digest([inputs.low, inputs.high, self.parameters.low, self.parameters.high]),
            "bounds": digest([self.bounds]),
            "output_scale": digest([np.array(each.scale) for each in self.outputs]),
        }
        logs = [each.log for each in self.outputs]
        if any(logs) or self.parameters.logged:
            hashes["log transforms"] = _of_text([self.parameters.logged, *logs])
        if self.several:
            names = [(each.name, each.known_noise) for each in self.outputs]
            hashes["outputs"] = _of_text([names, observed.output.tolist()])
        if inputs.logged:
            hashes["log inputs"] = _of_text(inputs.logged)
        if inputs.levels:
            hashes["levels"] = _of_text(dict(inputs.levels))
        if observed.covariance is not None:
            hashes["noise covariance"] = digest([observed.covariance])
        if observed.specimen is not None:
            hashes["specimens"] = _of_text([self.specimens, observed.specimen.tolist()])
            hashes["which parameters scatter"] = _of_text(self.scattered)
        if observed.censored is not None:
            hashes["censoring"] = digest([observed.censored])
        return hashes | {k: _of_text(v) for k, v in self.knowledge.statements().items()}


def _of_text(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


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
