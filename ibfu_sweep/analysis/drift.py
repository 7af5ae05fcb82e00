"""What each parameter drifts with, and which way, in sentences."""

import pandas as pd

from ..scoring.answers import DRIFTS, STEADY, UNDECIDED
from ..scoring.trends import DIFFERS, HELD, UNCERTAIN
from .explanation import Explanation
from .wording import beside, chance, listed

_MOST_LEVELS = 6  # that are named
_LIKELY = 0.5  # the probability from which an undecided input's direction is given


def drift_sentence(explanation: Explanation, name: str) -> str:
    """It is empty if a constant is enough, or if the explanation is from before such tables."""
    rows = _rows(explanation, name)
    if rows.empty or (rows["answer"] == STEADY).all():
        return ""
    parts, doubts = [], []
    for _, row in rows.sort_values("probability", ascending=False, kind="stable").iterrows():
        counts = f"probability {chance(row['probability'])}"
        if row["answer"] == DRIFTS:
            sure = f"; of that direction, {chance(row['direction_probability'])}"
            counts += sure * (row["direction"] not in (HELD, UNCERTAIN))
            parts.append(f"{_course(explanation, row)} ({counts})")
        elif row["answer"] == UNDECIDED:
            text = f"may drift with {row['input']} ({counts})"
            if row["probability"] >= _LIKELY and row["direction"] not in (HELD, UNCERTAIN):
                doubts.append(f" In this run it {_course(explanation, row)}.")
            parts.append(text)
    if steady := rows.loc[rows["answer"] == STEADY, "input"].tolist():
        parts.append(f"does not drift with {listed(steady, 'or')}")
    return f"{name} {', and '.join(parts)}.{''.join(doubts)}"


def drift_phrase(explanation: Explanation, name: str) -> str:
    """Only what is sure, without probabilities, to follow the parameter's name."""
    rows = _rows(explanation, name)
    sure = rows[rows["answer"] == DRIFTS] if len(rows) else rows
    return listed([_course(explanation, row, " ({})") for _, row in sure.iterrows()])


def open_inputs(explanation: Explanation, name: str) -> list[str]:
    """Those that the parameter drifts with, or may."""
    rows = _rows(explanation, name)
    return rows.loc[rows["answer"] != STEADY, "input"].tolist() if len(rows) else []


def _rows(explanation: Explanation, name: str) -> pd.DataFrame:
    table = explanation.drift
    return table[table["field"] == name] if len(table) else table


def _course(explanation: Explanation, row: pd.Series, aside: str = ", {}") -> str:
    name, direction, points = row["input"], row["direction"], explanation.trends
    if direction == HELD:
        return f"drifts with {name}" + aside.format("though this run holds it constant")
    if direction == UNCERTAIN:
        return f"drifts with {name}" + aside.format("in a direction that this run leaves uncertain")
    points = points[(points["field"] == row["field"]) & (points["input"] == name)]
    # A slight but certain change needs more digits than the level's own sd would give it.
    sd, word = (
        min(points["sd"].median(), abs(row["change"])),
        "for" if direction == DIFFERS else "at",
    )
    values = [f"{beside(each.mean, sd)} {word} {each.at}" for each in points.itertuples()]
    if direction == DIFFERS:
        values = values if len(values) <= _MOST_LEVELS else [values[0], values[-1]]
        between = f", with {listed(values[1:-1])} between" * (len(values) > 2)
        span = f"from {values[0]} down to {values[-1]}{between}"
        return f"differs with {name}" + aside.format(span)
    span = f"from {values[0]} to {listed(values[1:], 'and then')}"
    return f"{listed(direction.split(' then '), 'and then')} with {name}" + aside.format(span)
