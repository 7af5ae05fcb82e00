"""What each parameter drifts with, and which way, in sentences."""

import pandas as pd

from ..scoring.answers import DRIFTS, STEADY, UNDECIDED
from ..scoring.trends import DIFFERS, HELD, UNCERTAIN
from ..study.problem import Problem
from .explanation import Explanation
from .wording import chance, listed, with_error

_MOST_LEVELS = 6  # that are named
_LIKELY = 0.5  # the probability from which an undecided input's direction is given


def drift_sentence(problem: Problem, explanation: Explanation, name: str) -> str:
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
            parts.append(f"{_course(problem, explanation, row)} ({counts})")
        elif row["answer"] == UNDECIDED:
            parts.append(f"may drift with {problem.label(row['input']).text} ({counts})")
            if _leans(row):
                doubts.append(f" In this run it {_course(problem, explanation, row)}.")
    if steady := _inputs(problem, rows[rows["answer"] == STEADY]):
        parts.append(f"does not drift with {steady}")
    return f"{problem.label(name).text} {', and '.join(parts)}.{''.join(doubts)}"


def drift_phrase(problem: Problem, explanation: Explanation, name: str) -> str:
    """Only what is sure, without probabilities, to follow the parameter's name."""
    rows = _rows(explanation, name)
    sure = rows[rows["answer"] == DRIFTS] if len(rows) else rows
    return listed([_course(problem, explanation, row, " ({})") for _, row in sure.iterrows()])


def drift_summary(problem: Problem, explanation: Explanation, name: str) -> str:
    """The same, and then what is open."""
    if (rows := _rows(explanation, name)).empty:  # perhaps from before such tables
        answers = explanation.structure.query("kind == 'theta' and field == @name")["answer"]
        return "".join(answers.map({"varies": "drifts", UNDECIDED: "may drift"}).dropna())
    rows = rows[rows["answer"] == UNDECIDED]
    leaning = [row for _, row in rows.iterrows() if _leans(row)]
    parts = [drift_phrase(problem, explanation, name)]
    parts += [f"perhaps {_way(problem, row)}" for row in leaning]
    if rest := _inputs(problem, rows.drop([row.name for row in leaning])):
        parts.append(f"may drift either way with {rest}")
    return ", and ".join(filter(None, parts))


def _rows(explanation: Explanation, name: str) -> pd.DataFrame:
    table = explanation.drift
    return table[table["field"] == name] if len(table) else table


def _inputs(problem: Problem, rows: pd.DataFrame) -> str:
    return listed([problem.label(name).text for name in rows["input"]], "or")


def _leans(row: pd.Series) -> bool:
    return row["probability"] >= _LIKELY and row["direction"] not in (HELD, UNCERTAIN)


def _way(problem: Problem, row: pd.Series) -> str:
    words = "drifts" if row["direction"] in (HELD, UNCERTAIN) else row["direction"]
    return f"{listed(words.split(' then '), 'and then')} with {problem.label(row['input']).text}"


def _course(problem: Problem, explanation: Explanation, row: pd.Series, aside: str = ", {}") -> str:
    direction, points, way = row["direction"], explanation.trends, _way(problem, row)
    if direction == HELD:
        return way + aside.format("though this run holds it constant")
    if direction == UNCERTAIN:
        return way + aside.format("in a direction that this run leaves uncertain")
    points = points[(points["field"] == row["field"]) & (points["input"] == row["input"])]
    own, along = problem.label(row["field"]), problem.label(row["input"])
    # A slight but certain change needs more digits than the level's own sd would give it.
    values = [
        own.amount(with_error(each.mean, each.sd, min(each.sd, abs(row["change"]))))
        + (f" for {each.at}" if direction == DIFFERS else f" at {along.amount(each.at)}")
        for each in points.itertuples()
    ]
    if direction == DIFFERS:
        values = values if len(values) <= _MOST_LEVELS else [values[0], values[-1]]
        between = f", with {listed(values[1:-1])} between" * (len(values) > 2)
        return way + aside.format(f"from {values[0]} down to {values[-1]}{between}")
    return way + aside.format(f"from {values[0]} to {listed(values[1:], 'and then')}")
