"""Trying a simulator function over its ranges, to check it and to recognise it again."""

import math
import warnings

import numpy as np

from ...engine.linalg import Array
from ...errors import InputError
from ..first_call import limited, rehearse
from ..function import UserFunction
from ..problem import digest, rounded
from ..variables import Variables

_DESIGN_POINTS = 512


def probe(
    function: UserFunction,
    inputs: Variables,
    parameters: Variables,
    bounds: Array,
    count: int,
    timeout_s: float = math.inf,
) -> tuple[list[Array], str]:
    """Each of `count` outputs' finite values over a fixed Halton design, and their hash."""
    from scipy.stats import qmc  # slow to import, and workers do not need it

    q = len(inputs.names)
    design = qmc.Halton(q + len(parameters.names), scramble=False).random(_DESIGN_POINTS + 1)[1:]
    x, theta = inputs.unscale(design[:, :q]), parameters.unscale(design[:, q:]).clip(*bounds)
    for name, levels in inputs.levels.items():
        i = inputs.names.index(name)
        x[:, i] = np.floor(design[:, i] * len(levels))
    try:
        rehearse(lambda: function(x, theta, count), str(function), timeout_s)
        with warnings.catch_warnings(action="ignore"), limited(str(function), timeout_s):
            first = function.first_outputs(x, theta, count)
            again = function(x.copy(), theta.copy(), count)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"the simulator {function} raised {type(error).__name__}: {error}. It was given x of "
            f"shape {x.shape} and theta of shape {(len(x), theta.shape[1] + len(function.fixed))}"
            ", all within their ranges"
        ) from error
    outputs, parts = [], []
    for values, repeated in zip(first.T, again.T, strict=True):
        finite = np.isfinite(values)
        if not finite.any():
            raise InputError(f"the simulator {function} gives no finite value within the ranges")
        if not np.allclose(values[finite], repeated[finite], 1e-10, 1e-10 * values[finite].std()):
            raise InputError(
                f"the simulator {function} gives different outputs for the same arguments. "
                "Give a table of its runs as problem.simulations instead"
            )
        # Rounded, so that machines whose last digits differ agree on it.
        unit = rounded(values[finite].std(), 6) or 1.0
        outputs.append(values[finite])
        parts += [np.array(unit), np.flatnonzero(finite), (values[finite] / unit).round(7)]
    return outputs, digest(parts)
