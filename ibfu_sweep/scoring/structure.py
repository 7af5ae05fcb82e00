"""Which parameters must vary, with which inputs, and whether delta is needed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..engine.model import Model
from ..study.problem import Problem
from ..study.settings import Settings
from .answers import DRIFTS, NO, NOT_THIS_INPUT, RULED_OUT, STATED, STEADY, UNDECIDED, YES
from .variants import DELTA, Questions, Weighed, weigh


def questions(problem: Problem, settings: Settings) -> Questions:
    """What a method leaves out, as KOH does drift, is asked about. What the user does is not."""
    inputs, known, names = problem.inputs, problem.knowledge, problem.parameters.names
    columns = [tuple(range(inputs.start(i), inputs.start(i + 1))) for i in range(len(inputs.names))]
    along = inputs.names if settings.delta is None else settings.delta_inputs(problem)
    return Questions(
        columns,
        [sorted(map(inputs.names.index, known.varies.get(name, inputs.names))) for name in names],
        [name in known.priors for name in names],
        None if along is None else tuple(c for n in along for c in columns[inputs.names.index(n)]),
    )


def structure(names: Sequence[str], model: Model, rng: np.random.Generator) -> pd.DataFrame:
    """Of a model of which nothing is stated, and whose every column is an input."""
    every = tuple(range(model.data.inputs.shape[1]))
    asked = Questions([(i,) for i in every], [every] * len(names), [False] * len(names), every)
    return structure_table(names, asked, weigh(model, asked, rng))


def structure_table(names: Sequence[str], asked: Questions, found: Weighed) -> pd.DataFrame:
    """A row for each parameter, unless there are no inputs, and one for all the outputs' delta."""
    rows = []
    for k, name in enumerate(names if asked.columns else []):
        probability = found.probability(asked.whole(k))
        answer = _answer(probability, "varies", "a constant is enough")
        rows.append(("theta", name, answer if asked.inputs[k] else STATED, probability))
    probability = found.probability(frozenset([DELTA]))
    answer = RULED_OUT if asked.delta is None else _answer(probability, "needed", "not needed")
    rows.append(("delta", "delta", answer, probability))
    table = pd.DataFrame(rows, columns=["kind", "field", "answer", "probability"])
    return table.assign(approximate=not found.exact)


def inputs_table(problem: Problem, asked: Questions, found: Weighed) -> pd.DataFrame:
    """A row for each parameter and each input that it may drift with."""
    rows = []
    for k, name in enumerate(problem.parameters.names):
        constant = found.probability(asked.whole(k)) <= NO
        for i in asked.inputs[k]:
            probability = found.probability(frozenset([(k, i)]))
            answer = STEADY if constant else _answer(probability, DRIFTS, STEADY, NOT_THIS_INPUT)
            rows.append((name, problem.inputs.names[i], answer, probability))
    table = pd.DataFrame(rows, columns=["field", "input", "answer", "probability"])
    return table.assign(approximate=not found.exact)


def _answer(probability: float, yes: str, no: str, least: float = NO) -> str:
    return yes if probability >= YES else no if probability <= least else UNDECIDED
