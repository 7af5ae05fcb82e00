"""Which runs of a sweep share a pool of draws."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import sha256
from typing import NamedTuple, Self

import numpy as np

from ..engine.linalg import Array
from ..engine.pooling.pool import capacity
from ..study.points import distinct_inputs
from ..study.problem import Problem
from ..study.settings import SPREADS, Settings
from ..study.study import Study

Runs = tuple[Settings, ...]

_MOST_INPUTS = 300  # beyond which pools lose too much by never working in weight space
_MOST_RUNS = 256  # in a block
_AUTO_RUNS, _AUTO_SHARING = 24, 3.0  # the least with which pooling is cheaper
_DRAWS = 2  # that a pool makes for each effective one, before any are shared
_PART_RUNS = 10  # that share nothing, which is as much as one anchor's chains should cover
_NEAR, _MOST_NEAR = 6, 8  # a squared distance in spreads, and how many runs within it may help


class Part(NamedTuple):
    """Runs that the same anchors serve. Its name and its centre outlast a resumption."""

    name: str
    centre: Settings
    runs: Runs

    @classmethod
    def of(cls, problem: Problem, whole: Sequence[Settings], missing: Collection[Settings]) -> Self:
        ids, positions = [run.run_id(problem) for run in whole], _positions(whole)
        name = ids[0] if len(ids) == 1 else sha256(" ".join(ids).encode()).hexdigest()[:16]
        centre = whole[((positions - positions.mean(0)) ** 2).sum(1).argmin()]
        return cls(name, centre, tuple(run for run in whole if run in missing))


@dataclass(frozen=True, eq=False)
class Block:
    """Runs that one importance pool may serve, cut into parts for where it does not."""

    parts: tuple[Part, ...]

    @cached_property
    def runs(self) -> Runs:
        return tuple(run for part in self.parts for run in part.runs)


def obstacle(study: Study) -> str | None:
    """Why the study's runs cannot share their draws."""
    obstacles = {
        "it uses Algorithm 1": study.file.sampler.algorithm != "fast",
        f"it has over {_MOST_INPUTS} distinct inputs": _points(study) > _MOST_INPUTS,
    }
    return next(filter(obstacles.get, obstacles), None)


def blocks(
    study: Study,
    runs: Iterable[Settings],
    missing: Collection[Settings],
    begun: Collection[str] = (),
) -> list[Block]:
    """Of the missing runs. They are cut from all the runs, so that resuming does not move a cut.

    Some parts may have been `begun` before an interruption.
    """
    strategy, groups = study.file.sweep.strategy, defaultdict(list)
    if strategy == "direct" or not missing or obstacle(study):
        return []
    for run in runs:
        groups[_common(run)].append(run)
    room = capacity(_points(study), len(study.best)) / (_DRAWS * study.file.sampler.min_ess)
    found = []
    for whole in (block for group in groups.values() for block in _cut(group, room)):
        left = [run for run in whole if run in missing]
        worth = len(left) >= _AUTO_RUNS and _sharing(left) >= _AUTO_SHARING
        cuts = _cut(whole, _PART_RUNS, _counts(study.problem, whole[0]))
        parts = tuple(Part.of(study.problem, each, missing) for each in cuts)
        if worth or (strategy == "pooled" and len(left) > 1) or any(p.name in begun for p in parts):
            found.append(Block(tuple(part for part in parts if part.runs)))
    return [block for block in found if block.parts]


def nearby(problem: Problem, run: Settings, others: Iterable[Settings]) -> list[Settings]:
    """Those whose draws may serve this run, the nearest first."""
    alike = [other for other in others if _common(other) == _common(run)]
    positions = _positions([run, *alike]) * np.sqrt(_counts(problem, run))
    squares = ((positions[1:] - positions[0]) ** 2).sum(1)
    return [alike[i] for i in squares.argsort(kind="stable")[:_MOST_NEAR] if squares[i] < _NEAR]


def reaches(problem: Problem, run: Settings) -> dict[str, float]:
    """How far the log of each median may move, before the run's draws lose most of their worth."""
    spreads, counts = (getattr(run, key) for key in SPREADS.values()), _counts(problem, run)
    each = zip(SPREADS, spreads, counts, strict=True)
    return {key: spread / max(count, 1e-6) ** 0.5 for key, spread, count in each if spread}


def relative_cost(study: Study, runs: list[Settings]) -> float:
    """Roughly, of the sweep over that of direct fits, if the simulator is nearly linear."""
    pooled = (block.runs for block in blocks(study, runs, set(runs)))
    saved = (len(each) * (1 - 1 / _sharing(each)) for each in pooled)
    return 1 - 0.98 * sum(saved) / len(runs)  # a run's summaries are not shared


def _points(study: Study) -> int:
    return len(distinct_inputs(study.problem, study.settings()))


def _common(run: Settings) -> Settings:
    """Without what reweighting can change. That leaves the value of a fixed hyperparameter."""
    free = [pair for pair in SPREADS.items() if getattr(run, pair[1])]
    blank: dict = {key: 1.0 for pair in free for key in pair}
    return replace(run, **blank)


def _positions(runs: Collection[Settings]) -> Array:
    """The log medians, in units of their usual spread."""
    logs = np.log([[getattr(run, name) or 1 for name in SPREADS] for run in runs])
    spreads = np.mean([[getattr(run, name) or 0 for name in SPREADS.values()] for run in runs], 0)
    return logs / np.where(spreads, spreads, 1)


def _counts(problem: Problem, run: Settings) -> Array:
    """About how many hyperparameters each of those medians moves."""
    counts = dict.fromkeys(["kappa_length", "kappa_sigma"], len(problem.parameters.names))
    counts |= {"scatter_sigma": len(problem.scattered), "delta_length": 1}
    used = [*run.medians_in_effect(problem), "prior_noise_sd"]
    return np.array([counts.get(key, len(problem.outputs)) * (key in used) for key in SPREADS])


def _sharing(block: Collection[Settings], counts: Array | float = 1.0) -> float:
    """About how many runs a draw would serve."""
    positions = _positions(block) * np.sqrt(counts)
    return float(np.exp(-((positions[:, None] - positions) ** 2).sum(-1) / 4).sum(1).mean())


def _cut(
    runs: list[Settings], room: float, counts: Array | float = 1.0
) -> Iterator[list[Settings]]:
    """Through the widest gaps near the middle, across which few draws would be shared.

    A pool has `room` for so many runs that share nothing.
    """
    if len(runs) == 1 or (len(runs) <= _MOST_RUNS and len(runs) / _sharing(runs, counts) <= room):
        yield runs
        return
    positions, count = _positions(runs) * np.sqrt(counts), len(runs)
    ordered = np.sort(positions, axis=0)
    balance = np.minimum(np.arange(1, count), np.arange(count - 1, 0, -1))[:, None] / count
    # Between gaps that are alike or slight, the span decides, so that blocks stay compact.
    merit = (np.diff(ordered, axis=0) + 0.5) * (1 + np.ptp(ordered, axis=0)) ** 0.2
    merit *= np.sqrt(balance) * (balance > 0.15)
    place, axis = np.unravel_index(merit.argmax(), merit.shape)
    for part in np.split(positions[:, axis].argsort(kind="stable"), [place + 1]):
        yield from _cut([runs[i] for i in np.sort(part)], room, counts)
