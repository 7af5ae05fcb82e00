"""An anchor's draws as plain arrays, in which they go between tasks and into the folder."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from ..engine.draws import Draws
from ..engine.mcmc.evidence import Evidence
from ..engine.model import Model
from ..engine.pooling.anchors import Anchor
from ..engine.pooling.mbar import Sampled
from .draws import Stored

_OF_DRAWS = [each.name for each in fields(Draws)]
_MOST_BYTES = 150e6  # of the anchors that one task is given


def pack_anchor(model: Model, sampled: Sampled) -> Stored:
    about = {"points": model.data.points, "loading": model.link.loading}
    counts = {"steps": np.array(float(sampled.steps)), "evidence": np.array(sampled.evidence)}
    return about | counts | sampled.anchor._asdict() | vars(sampled.draws)


def unpack_anchors(model: Model, stored: Sequence[Stored]) -> list[Sampled]:
    """Without those that mean something else here: knots may move, and a rotation's signs turn."""

    def same(ours: np.ndarray, theirs: np.ndarray) -> bool:
        return ours.shape == theirs.shape and np.allclose(ours, theirs)

    return [
        Sampled(
            Anchor(*map(each.__getitem__, Anchor._fields)),
            Draws(*map(each.__getitem__, _OF_DRAWS)),
            int(each["steps"]),
            Evidence(*each["evidence"]),
        )
        for each in stored
        if same(model.data.points, each["points"]) and same(model.link.loading, each["loading"])
    ]


def portable(stored: Sequence[Stored]) -> tuple[Stored, ...]:
    """Thinned, if they are too much to send together."""
    size = sum(each[name].nbytes for each in stored for name in _OF_DRAWS)
    stride = 1 + int(size / _MOST_BYTES)
    return tuple(each | {name: each[name][:, ::stride] for name in _OF_DRAWS} for each in stored)
