"""What the tables of results describe: each parameter, and each output's delta and y."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from .labels import Label
from .problem import Problem

KEYS = ["kind", "field", "output"]


class Field(NamedTuple):
    kind: str  # "theta", "delta", "y", "measurement", or "anchor": eta at the best estimates
    name: str  # the parameter's, or the kind
    output: str | None = None  # None for a parameter, which all the outputs share

    @classmethod
    def of(cls, row: pd.Series) -> "Field":
        kind, name, output = (row[key] for key in KEYS)
        return cls(kind, name, None if pd.isna(output) else output)

    def mask(self, table: pd.DataFrame) -> pd.Series:
        own = (table["kind"] == self.kind) & (table["field"] == self.name)
        return own if self.output is None else own & (table["output"] == self.output)

    def title(self, problem: Problem) -> str:
        if self.kind == "theta":
            return problem.label(self.name).text
        whose = f"[{problem.label(self.output).text}]" if self.output and problem.several else ""
        return self.name + whose

    def label(self, problem: Problem) -> Label:
        """Of the quantity in whose units it is."""
        name = self.output or self.name
        return problem.modelled(name) if self.kind == "delta" else problem.label(name)

    def number(self, problem: Problem) -> int:
        """Of its output. 0 for a parameter."""
        return [each.name for each in problem.outputs].index(self.output or problem.output)


def by_field(table: pd.DataFrame) -> Iterator[tuple[Field, pd.DataFrame]]:
    for _, rows in table.groupby(KEYS, sort=False, dropna=False):
        yield Field.of(rows.iloc[0]), rows


def parameter_fields(problem: Problem) -> list[Field]:
    return [Field("theta", name) for name in problem.parameters.names]


def output_fields(problem: Problem, *kinds: str) -> list[Field]:
    return [Field(kind, kind, each.name) for each in problem.outputs for kind in kinds]
