"""Which runs of a sweep share a pool of draws."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..engine.linalg import Array
from ..engine.pooling.pool import capacity
from ..study.points import distinct_inputs
from ..study.settings import SPREADS, Settings
from ..study.study import Study

Block = tuple[Settings, ...]

_MOST_INPUTS = 300  # beyond which pools lose too much by never working in weight space
_MOST_RUNS = 256  # in a block, which is one task
_AUTO_RUNS, _AUTO_SHARING = 24, 3.0  # the least with which pooling is cheaper
_DRAWS = 2  # that a pool makes for each effective one, before any are shared


def obstacle(study: Study) -> str | None:
    """Why the study's sweep cannot be pooled."""
    obstacles = {
        "it uses Algorithm 1": study.file.sampler.algorithm != "fast",
        f"it has over {_MOST_INPUTS} distinct inputs": _points(study) > _MOST_INPUTS,
    }
    return next(filter(obstacles.get, obstacles), None)


def blocks(study: Study, runs: Iterable[Settings], missing: Collection[Settings]) -> list[Block]:
    """Of the missing runs. They are cut from all the runs, so that resuming does not move a cut."""
    strategy, groups = study.file.sweep.strategy, defaultdict(list)
    if strategy == "direct" or not missing or obstacle(study):
        return []
    for run in runs:
        groups[_common(run)].append(run)
    room = capacity(_points(study), len(study.best)) / (_DRAWS * study.file.sampler.min_ess)
    whole = (block for group in groups.values() for block in _cut(group, room))
    parts = [tuple(run for run in block if run in missing) for block in whole]
    if strategy == "pooled":
        return [part for part in parts if len(part) > 1]
    return [part for part in parts if len(part) >= _AUTO_RUNS and _sharing(part) >= _AUTO_SHARING]


def relative_cost(study: Study, runs: list[Settings]) -> float:
    """Roughly, of the sweep over that of direct fits, if the simulator is nearly linear."""
    saved = (len(block) * (1 - 1 / _sharing(block)) for block in blocks(study, runs, set(runs)))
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


def _sharing(block: Collection[Settings]) -> float:
    """About how many runs a draw would serve."""
    positions = _positions(block)
    return float(np.exp(-((positions[:, None] - positions) ** 2).sum(-1) / 4).sum(1).mean())


def _cut(runs: list[Settings], room: float) -> Iterator[list[Settings]]:
    """Through the widest gaps near the middle, across which few draws would be shared.

    A pool has `room` for so many runs that share nothing.
    """
    if len(runs) == 1 or (len(runs) <= _MOST_RUNS and len(runs) / _sharing(runs) <= room):
        yield runs
        return
    positions, count = _positions(runs), len(runs)
    ordered = np.sort(positions, axis=0)
    balance = np.minimum(np.arange(1, count), np.arange(count - 1, 0, -1))[:, None] / count
    # Between gaps that are alike or slight, the span decides, so that blocks stay compact.
    merit = (np.diff(ordered, axis=0) + 0.5) * (1 + np.ptp(ordered, axis=0)) ** 0.2
    merit *= np.sqrt(balance) * (balance > 0.15)
    place, axis = np.unravel_index(merit.argmax(), merit.shape)
    for part in np.split(positions[:, axis].argsort(kind="stable"), [place + 1]):
        yield from _cut([runs[i] for i in np.sort(part)], room)
