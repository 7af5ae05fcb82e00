"""What a quantity is called in figures, tables and sentences, and its unit."""

from typing import NamedTuple

from ..tables.units import split_unit
from .schema import ProblemSection


class Label(NamedTuple):
    text: str
    unit: str = ""

    @property
    def axis(self) -> str:
        return self.titled(self.text)

    def titled(self, words: str) -> str:
        """An axis of something else, in this unit."""
        return f"{words} ({self.unit})" if self.unit else words

    def keyed(self, name: str) -> str:
        """The name that the study gives it, with the unit if that lacks it."""
        return name if split_unit(name, self.unit)[1] else self.titled(name)

    def amount(self, number: str) -> str:
        return f"{number} {self.unit}" if self.unit else number


def labels_of(section: ProblemSection) -> dict[str, Label]:
    """With no `label`, a name that ends in its unit stands without it."""
    labels = {}
    for name, each in {**section.inputs, **section.parameters, **section.outputs}.items():
        text, unit = split_unit(name, each.unit)
        if each.unit or each.label:
            labels[name] = Label(
                each.label or (text if unit == each.unit else name), each.unit or ""
            )
    return labels
