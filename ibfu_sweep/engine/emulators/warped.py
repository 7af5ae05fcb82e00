"""A Gaussian process between warps, all chosen by leave-one-out (Rasmussen and Williams 2006)."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import chain
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ..linalg import Array
from .emulator_kernel import EmulatorKernel
from .gaussian_process import MOST_NODES, GaussianProcess
from .maximum_likelihood import Form, Likelihood
from .simulator import Response, Runs, Simulator
from .warps import ColumnWarp, LogOutput, WarpedResponse

_EXACT = 1e-4  # a leave-one-out error, over the outputs' sd, that nothing need improve on
_POOR = 0.1  # one that is worth a second search
_CLEARLY = 0.9  # of the best error so far, which a more elaborate choice must beat
_NODES = (250, 500)  # on which a large table may be summarised
_MOST_WHOLE = 10_000  # runs that are factorised together, which takes 400 MB
_TOLERATED = 1.2  # times the whole table's error, for such a summary
_NEGLIGIBLE = 3e-3  # of the outputs' sd, which is tolerated too: measurements are seldom so good
_RELUCTANTLY = 2.0  # in place of `_TOLERATED`, where the whole table would make each fit far slower


class _Effort(NamedTuple):
    """Choices are compared on some of the runs, and the best is refined on more."""

    starts: int
    runs_to_search: int
    runs_to_refine: int
    evaluations_to_refine: int


_THOROUGH, _QUICK = _Effort(3, 250, 1000, 60), _Effort(2, 150, 500, 30)


class Choice(NamedTuple):
    """All that training finds."""

    kernel: EmulatorKernel
    bends: list[float] | None = None  # of the inputs, then of the parameters
    log: bool = False  # whether it is the output's logarithm that is interpolated
    nodes: list[int] | None = None  # the runs that stand for a large table
    noise: float = 0.0  # the sd of the runs about the emulator's mean, on the outputs' own scale

    @classmethod
    def read(cls, saved: dict[str, Any]) -> "Choice":
        rest = {name: saved[name] for name in cls._fields[1:] if name in saved}
        return cls(EmulatorKernel(**saved["kernel"]), **rest)


class Interpolator(Simulator, Protocol):
    squares: float  # of all its outputs, whitened at a variance of 1

    def leave_one_out_errors(self) -> Array: ...


class WarpedGP:
    """For runs that each give one number."""

    def __init__(self, choice: Choice, runs: Runs) -> None:
        self.choice, self.outputs, split = choice, runs.outputs, runs.inputs.shape[1]
        bends = np.array(choice.bends or np.zeros(split + runs.theta.shape[1]))
        self.of_inputs = ColumnWarp.over(runs.inputs, bends[:split])
        self.of_theta = ColumnWarp.over(runs.theta, bends[split:])
        self.of_output = LogOutput.of(runs.outputs) if choice.log else None
        outputs = self.of_output(runs.outputs) if self.of_output else runs.outputs
        inputs, theta = self.of_inputs(runs.inputs), self.of_theta(runs.theta)
        self.inner = self.interpolator(runs._replace(inputs=inputs, theta=theta, outputs=outputs))

    def interpolator(self, runs: Runs) -> Interpolator:
        """Of runs that have been warped."""
        kernel, nodes = self.choice.kernel, self.choice.nodes
        return GaussianProcess(kernel, runs.inputs, runs.theta, runs.outputs, nodes)

    @staticmethod
    def columns_to_fit(outputs: Array) -> Array:
        """What the kernel is trained on: (N,), or (N, k) that share it."""
        return outputs

    @classmethod
    def takes(cls, runs: Runs) -> bool:
        return runs.grid is None

    @classmethod
    def train(cls, runs: Runs, quickly: bool = False) -> Self:
        # Sorted first, so that the order of the table's rows does not choose the subsets.
        keys = np.c_[runs.inputs, runs.theta, runs.outputs.reshape(len(runs.theta), -1)[:, -1]]
        order = np.random.default_rng(0).permutation(np.lexsort(keys.T))
        choice = _Selection(cls, runs.pick(order), _QUICK if quickly else _THOROUGH).best()
        return cls(choice._replace(nodes=choice.nodes and order[choice.nodes].tolist()), runs)

    @classmethod
    def restore(cls, saved: dict[str, Any], runs: Runs) -> Self:
        return cls(Choice.read(saved), runs)

    def to_dict(self) -> dict[str, Any]:
        return self.choice._asdict() | {"kernel": asdict(self.choice.kernel)}

    def leave_one_out_errors(self) -> Array:
        errors = self.inner.leave_one_out_errors()
        if not self.of_output:
            return errors
        return self.outputs - self.of_output.inverse(self.of_output(self.outputs) - errors)[0]

    def at(self, inputs: Array) -> Response:
        response = self.inner.at(self.of_inputs(inputs))
        if self.of_output or self.of_theta.bends.any():
            return WarpedResponse(response, self.of_theta.tiled(len(inputs)), self.of_output)
        return response


class _Candidate(NamedTuple):
    form: Form
    log: bool
    point: Array  # as `Likelihood` takes it
    error: float  # the root mean square of leave-one-out, on the outputs' own scale


class _Selection:
    def __init__(self, kind: type[WarpedGP], runs: Runs, effort: _Effort) -> None:
        self.kind, self.runs, self.effort = kind, runs, effort
        self.columns = np.hstack([runs.inputs, runs.theta])
        self.span = ColumnWarp.over(self.columns, np.zeros(self.columns.shape[1]))
        # The runs at the ends of each column are always among those compared, to fix the warps.
        first = np.arange(len(self.columns))[: effort.runs_to_search]
        ends = np.r_[self.columns.argmin(0), self.columns.argmax(0)]
        self.compared = runs.pick(np.union1d(first, ends))
        self.exact = _EXACT * float(runs.outputs.std())

    def best(self) -> Choice:
        best = self._fit(Form(curved=False), False)
        if best.error >= self.exact:  # otherwise the simulator is linear in theta
            best = self._simplest(self._candidates())
            rough = self._fit(best.form._replace(family="matern52"), best.log, best.point)
            best = self._simplest(iter([best, rough]))
        if best.error > _POOR * self.runs.outputs.std():
            best = self._simplest(chain([best], self._from_short_lengths()))
        if len(self.columns) > self.effort.runs_to_search:
            likelihood = self._likelihood(best.form, best.log).first(self.effort.runs_to_refine)
            point = likelihood.maximise(best.point[None], self.effort.evaluations_to_refine)
            best = best._replace(point=point)
        return self._summarised(self._conditioned(best, self.runs))

    def _candidates(self) -> Iterator[_Candidate]:
        """The simplest first."""
        for log in [False, True] if LogOutput.of(self.runs.outputs) else [False]:
            yield (plain := self._fit(Form(), log))
            yield self._fit(Form(warped=True), log, plain.point)

    def _from_short_lengths(self) -> Iterator[_Candidate]:
        """From long ones, a quick oscillation is taken for noise, which is a local optimum."""
        for form in (Form(curved=False), Form()):
            yield self._fit(form, False, self._likelihood(form, False).short_start())

    def _simplest(self, candidates: Iterator[_Candidate]) -> _Candidate:
        best = next(candidates)
        while best.error >= self.exact and (other := next(candidates, None)):
            best = other if other.error < _CLEARLY * best.error else best
        return best

    def _likelihood(self, form: Form, log: bool) -> Likelihood:
        outputs = np.log(np.abs(self.runs.outputs)) if log else self.runs.outputs
        columns = self.kind.columns_to_fit(outputs)
        return Likelihood(self.columns, self.runs.inputs.shape[1], columns, form, self.span)

    def _fit(self, form: Form, log: bool, start: Array | None = None) -> _Candidate:
        likelihood = self._likelihood(form, log).first(self.effort.runs_to_search)
        starts = likelihood.random_starts(self.effort.starts) if start is None else start[None]
        found = _Candidate(form, log, likelihood.maximise(starts, 100), np.inf)
        return found._replace(error=_error(self._conditioned(found, self.compared)))

    def _conditioned(self, found: _Candidate, runs: Runs) -> WarpedGP:
        likelihood = self._likelihood(found.form, found.log)
        kernel, bends = likelihood.kernel(found.point), likelihood.split(found.point).bends
        subset = list(range(_MOST_WHOLE)) if len(runs.theta) > _MOST_WHOLE else None
        choice = Choice(kernel, bends.tolist() if bends.any() else None, found.log, subset)
        while True:
            try:
                return self.kind(choice._replace(kernel=kernel), runs)
            except np.linalg.LinAlgError:
                # Every run together can be closer to singular than the subset was.
                kernel = replace(kernel, nugget=10 * kernel.nugget)

    def _summarised(self, whole: WarpedGP) -> Choice:
        """With the kernel's variance, and on the fewest nodes that predict as well as the table."""
        choice, process, count = whole.choice, whole.inner, len(self.columns)
        # Each number that was fitted makes the runs look better explained than they are.
        fitted = self.columns.shape[1] + 3 + np.count_nonzero(choice.bends or [])
        outputs = self.runs.outputs.reshape(count, -1)
        used = min(count, _MOST_WHOLE)
        variance = float(process.squares / outputs.shape[1] / max(used - fitted, used / 2))
        slopes = np.mean(outputs**2) if choice.log else 1
        choice = choice._replace(noise=float(np.sqrt(variance * choice.kernel.nugget * slopes)))
        if not isinstance(process, GaussianProcess):
            return choice  # curves take their variance from each other
        choice = choice._replace(kernel=replace(choice.kernel, variance=variance))
        sizes = {size: _TOLERATED for size in _NODES if 2 * size < count}
        sizes |= {MOST_NODES: _RELUCTANTLY} if count > MOST_NODES else {}
        # A straight kernel's nodes make no fit quicker, only the start of each, so must lose less.
        negligible = _NEGLIGIBLE * outputs.std() if choice.kernel.curve else 0.1 * self.exact
        if sizes and (choice.kernel.curve or count > MOST_NODES):
            error, order = _error(whole), process.pivots(max(sizes))
            for size, times in sizes.items():
                summary = choice._replace(nodes=order[:size])
                enough = max(times * error, negligible)
                with suppress(np.linalg.LinAlgError):  # the last pivots are close to rounding
                    if _error(self.kind(summary, self.runs)) < enough:
                        return summary
        return choice


def _error(emulator: WarpedGP) -> float:
    return float(np.sqrt(np.mean(emulator.leave_one_out_errors() ** 2)))
