"""What a user should know about how their two tables sit together."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...engine.linalg import Array, Mask
from ..knowledge import Prior
from ..problem import Simulations
from ..variables import Variables

_OTHER_UNITS = 50  # a ratio of sizes that suggests them
_DECADES = 3
_UNSIMULATED = 0.2  # the share of a prior that may lie beyond the runs without remark
LINEAR_OVER_DECADES = "spans decades on a linear scale"


def wants_log(values: Array) -> bool:
    """Whether they span decades, with half of them crowded into a fiftieth of their range."""
    low, high = values.min(), values.max()
    return bool(0 < 10**_DECADES * low <= high and np.median(values) - low < 0.02 * (high - low))


def of_log_scale(key: str, chosen: bool) -> str:
    name = key.partition(".")[2]
    if chosen:
        return (
            f"{name} spans decades, with most runs near its low end, so it is put on a log "
            f"scale. Set problem.{key}.log to true to confirm that, or to false."
        )
    return (
        f"{name} {LINEAR_OVER_DECADES}, so most of its runs crowd together. Set problem.{key}.log "
        "= true, with a range above 0, and choose a new --out."
    )


def over_decades(name: str, observed: Array) -> list[str]:
    return [
        f"The observed {name} spans decades, so one noise sd would suit only its greatest values. "
        "If its errors are relative, set problem.log_output = true. Otherwise give noise_sd."
    ] * wants_log(observed)


def beyond_simulations(
    inputs: Variables,
    observed: Array,
    runs: Simulations,
    in_doubt: Callable[[Mask], Mask] | None = None,
) -> list[str]:
    """For one output, observed at these inputs, the notes on those that lie far beyond its runs.

    With `in_doubt`, which says of the chosen rows whether the emulator is unsure there, they are
    on those that lie only a little beyond, where that does harm.
    """
    notes = []
    for i, (name, x) in enumerate(zip(inputs.names, observed.T, strict=True)):
        if name in inputs.levels or i == runs.axis or not len(simulated := runs.values(i)):
            continue
        low, high = simulated.min(), simulated.max()
        start, end, at = (np.log(v) if name in inputs.logged else v for v in (low, high, x))
        beyond = np.maximum(start - at, at - end)
        # A random design stops short of its range's ends by about its spacing.
        outside = beyond > min(0.1, 5 / len(simulated)) * (end - start)
        if in_doubt:
            near = (beyond > 0.02 * (end - start)) & ~outside.any()
            outside = in_doubt(near) if near.any() else near
        if count := int(outside.sum()):
            units = beyond.max() > end - start
            step = "Check that both tables use the same units" if units else "Add simulations there"
            ends = [inputs.shown(i, value) for value in (low, high, x[beyond.argmax()])]
            notes.append(
                f"The emulator is extrapolating in {name}: it was simulated from {ends[0]} to "
                f"{ends[1]}, and {count} of {len(x)} observations lie outside that, as far as "
                f"{ends[2]}. {step}."
            )
    return notes


def priors_beyond(priors: Mapping[str, Prior], names: Sequence[str], theta: Array) -> list[str]:
    """Of those that lie much outside the span of these (runs, names) values."""
    return [
        f"{share:.0%} of the prior of {name} lies outside {low:.4g} to {high:.4g}, where it is "
        "simulated, so an emulator would extrapolate. Simulate over a wider range."
        for name, low, high in zip(names, theta.min(0), theta.max(0), strict=True)
        if name in priors and (share := 1 - priors[name].share_within(low, high)) > _UNSIMULATED
    ]


def far_from_outputs(name: str, observed: Array, simulated: Array) -> list[str]:
    low, high = simulated.min(), simulated.max()
    beyond = np.median(np.maximum(low - observed, observed - high))
    smaller = _OTHER_UNITS * np.abs(observed).max() < np.median(np.abs(simulated))
    if beyond <= 3 * (high - low) and not (smaller and np.ptp(observed)):
        return []
    return [
        f"The observed {name} runs from {observed.min():.4g} to {observed.max():.4g}, but the "
        f"simulator's from {low:.4g} to {high:.4g}. Check that both use the same units."
    ]
