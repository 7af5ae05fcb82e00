"""Defaults that must not follow a program's runs.

Later rounds crowd around the posterior. A best estimate that was their mean, or a scale that was
their sd, would let the observations choose the prior.
"""

import numpy as np
import pandas as pd

from .assembly.names import with_every_output
from .problem import Problem, rounded
from .schema import ProblemSection


def pinned(
    section: ProblemSection, before: Problem, best: tuple[float, ...], worked: pd.DataFrame
) -> ProblemSection:
    """With the ranges and best estimates of the problem `before`, which lacks those runs."""
    section, variables = with_every_output(section), before.inputs
    inputs, parameters = dict(section.inputs), dict(section.parameters)
    outputs = dict(section.outputs)
    for name, low, high in zip(variables.names, variables.low, variables.high, strict=True):
        chosen = {"range": [low, high], "log": name in variables.logged}
        chosen["curve"] = name in variables.curves
        levels = {"levels": list(variables.levels.get(name, ()))}
        inputs[name] = inputs[name].model_copy(
            update=levels if name in variables.levels else chosen
        )
    variables = before.parameters
    for name, *ends, value in zip(
        variables.names, variables.low, variables.high, best, strict=True
    ):
        parameters[name] = parameters[name].model_copy(
            update={"range": ends, "best": value, "log": name in variables.logged}
        )
    first = worked[worked["round"] == 1]
    for output in before.outputs:
        values = first[output.name].dropna().to_numpy()
        spread = float(np.std(np.log(values) if output.log else values)) if len(values) else 0
        scale = output.scale if before.runs or outputs[output.name].scale else rounded(spread, 9)
        outputs[output.name] = outputs[output.name].model_copy(update={"scale": scale or None})
    changes = {"inputs": inputs, "parameters": parameters, "outputs": outputs}
    return section.model_copy(update=changes)
