"""Finding the column that labels specimens, by its name and by how it groups the rows."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...engine.linalg import Array, Indices
from ...study.assembly.specimens import numbered
from ...tables.table import Column

_NUMBER = r"(id|no|nr|num|number|name|label|code|#)"
_OBJECT = (
    r"specimen|spec|sample|coupon|subject|animal|patient|individual|test ?piece|serial"
    r"|probe|prüfling|[ée]prouvette|[ée]chantillon|probeta|provino|muestra"
)
# Each of these could also name a quantity, or a step of the work.
_PERHAPS = r"bar|beam|batch|lot|heat|cell|unit|part|piece|core|plate|device|test|curve|experiment"
_REPEAT = r"rep|replicate|repeat|trial|run|id|name|label|series|file"
_CONDITION = re.compile(
    r"alloy|material|grade|type|kind|treatment|condition|process|method|mode|class|level|dose"
    r"|direction|orientation|stage|step|phase|cycle|pass|layer|ply|plies|order|group"
    r"|temp|load|force|stress|pressure|rate|speed|time|day|week|hour|year|freq|volt|current"
    r"|mass|weight|length|depth|thick|diam|size|conc|\b(t|p|v|f|x\d*|ph|kn|mpa|mm)\b"
)
_CODE = re.compile(r"(\D*)(\d+)(\.0)?")
_LEAST_POINTS = 4  # on a curve
_ALIKE = 0.25  # of the spread within curves: by how much those of like specimens may differ


class Label(NamedTuple):
    certainty: int  # 3 if it is named for an object, 2 if it may be, 1 for a repeat, and else 0
    groups: int
    name: str
    recurs: bool  # whether one label has curves under several conditions


def naming(column: Column) -> int:
    """How surely its name is that of a label, as `Label.certainty`."""
    name = " ".join(re.sub(r"[_.\-]", " ", column.name.casefold()).split())
    if re.fullmatch(f"({_OBJECT})s? ?{_NUMBER}?|({_PERHAPS}) ?{_NUMBER}", name):
        return 3
    if re.fullmatch(_PERHAPS, name):
        return 2 * (column.is_category() or _is_serial(column))
    return int(bool(re.fullmatch(f"({_REPEAT}) ?{_NUMBER}?|.+ (id|no|nr)", name)))


def as_label(column: Column, others: Mapping[str, Array], *, could_be_input: bool) -> Label | None:
    """`others` are the table's other columns of numbers."""
    group, names = numbered(column.texts())
    certainty, rows = naming(column), len(group)
    if not 2 <= len(names) <= rows / (1.5 if certainty == 3 else 2):
        return None
    if "" in names and certainty < 2:
        return None
    blocks = np.r_[0, np.diff(group) != 0].cumsum()
    index = _index(blocks, others)
    if certainty >= 2:
        # A data logger numbers its samples too, afresh in each test.
        counter = column.name.casefold() == "sample" and len(names) > max(20, rows / len(names))
        found = not (counter and blocks[-1] == rows - 1)
    elif certainty == 1:
        found = index is not None or _holds_replicates(group, others)
    else:
        found = index is not None and _unnamed(column, group, index, others, could_be_input)
    recurs = index is not None and blocks[-1] >= len(names) and "" not in names
    return Label(certainty, len(names), column.name, bool(recurs)) if found else None


def _unnamed(
    column: Column, group: Indices, index: str, others: Mapping[str, Array], could_be_input: bool
) -> bool:
    """Whether a column that groups curves is a label, where its name does not say."""
    if _CONDITION.search(re.sub(r"[_.\-]", " ", column.name.casefold())):
        return False
    if not could_be_input:
        return column.is_category() or _is_serial(column)
    if not _is_serial(column):
        return False
    coded = column.is_category() and any(text[-1].isdigit() for text in column.texts())
    return bool(group.max() >= 2 if coded else _differ_by_chance(group, index, others))


def _is_serial(column: Column) -> bool:
    """1, 2, 3, or S1, S2, S3, or A, B, C, with few gaps."""
    texts = set(column.texts())
    if all(len(text) == 1 and text.isalpha() for text in texts):
        numbers = [ord(text.casefold()) for text in texts]
    else:
        codes = [match for text in texts if (match := _CODE.fullmatch(text))]
        if len(codes) < len(texts) or len({match[1] for match in codes}) > 1:
            return False
        numbers = [int(match[2]) for match in codes]
    return max(numbers) - min(numbers) < 1.3 * len(numbers)


def _index(blocks: Indices, others: Mapping[str, Array]) -> str | None:
    """A column that runs one way within each block of rows, and over much the same span."""
    within = np.diff(blocks) == 0
    if len(blocks) < _LEAST_POINTS * (blocks[-1] + 1):
        return None
    for name, values in others.items():
        steps = np.diff(values)
        way = np.sign(np.nanmedian(steps[within])) if np.isfinite(steps[within]).any() else 0
        if (way * steps[within] > 0).mean() > 0.9 and (way * steps[~within] < 0).mean() > 0.5:
            return name
    return None


def _holds_replicates(group: Indices, others: Mapping[str, Array]) -> bool:
    """Whether its rows lie together, as repeated readings with nothing changed but the values."""
    within = np.diff(group) == 0
    changes = [(np.diff(values)[within] != 0).mean() for values in others.values() if within.any()]
    together = (~within).sum() == group.max()
    return bool(together and sum(share > 0 for share in changes) == 1)


def _differ_by_chance(group: Indices, index: str, others: Mapping[str, Array]) -> bool:
    """Whether the curves lie close, and in no order. A real input would move them steadily."""
    sizes = np.bincount(group)
    measured = [values for name, values in others.items() if name != index]
    if len(sizes) < 4 or not measured or not np.isfinite(y := measured[-1]).all():
        return False
    means = np.bincount(group, y) / sizes
    if not 0 < means.std() < _ALIKE * (y - means[group]).std():
        return False
    return bool(abs(np.corrcoef(means.argsort().argsort(), np.arange(len(means)))[0, 1]) < 0.9)
