"""Rival models of the same observations: their table, and the verdict in words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import softmax

from ..engine.linalg import Array, Indices
from ..scoring.predictive import error_of_sum
from ..scoring.recommendation import TIE_ERRORS, TIE_ODDS
from .findings import doubts
from .wording import listed, with_error


def rivals_table(
    names: Sequence[str],
    runs: Sequence[pd.Series],
    densities: Array | None,
    groups: Indices | None,
) -> pd.DataFrame:
    """`densities` are each rival's, at the held-out values, which are in those `groups`."""
    table = pd.DataFrame(runs).reset_index(drop=True).infer_objects()
    table = table[["run_id", "converged", "log_evidence", "log_evidence_se"]]
    table.insert(0, "folder", list(names))
    table["probability"] = softmax(table["log_evidence"].to_numpy(float))
    table[["elpd", "elpd_diff", "elpd_diff_se"]] = np.nan
    if densities is not None and groups is not None:
        gaps = densities - densities[table["log_evidence"].idxmax()]
        table["elpd"], table["elpd_diff"] = densities.sum(1), gaps.sum(1)
        table["elpd_diff_se"] = np.array([error_of_sum(k, groups) for k in gaps], dtype=float)
    best = table.loc[table["log_evidence"].idxmax()]
    verdicts = [_standing(row, best) for _, row in table.iterrows()]
    table["verdict"] = [doubts(run) + text for run, text in zip(runs, verdicts, strict=True)]
    doubted = [name for name, run in zip(names, runs, strict=True) if not run["converged"]]
    table.attrs["verdict"] = "\n".join(_sentences(table, best, verdicts, doubted))
    return table


def _tests(row: pd.Series, best: pd.Series) -> tuple[bool, int]:
    """Whether it is clearly less probable, and if it clearly predicts better (1) or worse (-1)."""
    error = np.hypot(row["log_evidence_se"], best["log_evidence_se"])
    unlikely = best["log_evidence"] - row["log_evidence"] > np.log(TIE_ODDS) + TIE_ERRORS * error
    # Under a nat, a difference could be the luck of the draws.
    clear = abs(row["elpd_diff"]) > max(TIE_ERRORS * row["elpd_diff_se"], 1)
    return bool(unlikely), int(np.sign(row["elpd_diff"])) if clear and row[
        "elpd_diff_se"
    ] > 0 else 0


def _standing(row: pd.Series, best: pd.Series) -> str:
    unlikely, prediction = _tests(row, best)
    if row.name == best.name:
        return "most probable"
    if prediction > 0:
        return "disputed"
    return "worse" if unlikely or prediction else "not ruled out"


def _sentences(
    table: pd.DataFrame, best: pd.Series, verdicts: list[str], doubted: list[str]
) -> list[str]:
    def those(verdict: str) -> list[str]:
        return table.loc[np.equal(verdicts, verdict), "folder"].tolist()

    if doubted:
        first = f"No verdict: {listed(doubted)} did not converge, so do not rely on these numbers."
    elif those("disputed"):
        first = (
            f"The two tests disagree: {best['folder']} is the most probable, and "
            f"{listed(those('disputed'))} predicts better. The evidence depends far more on the "
            "priors, so check the best estimates and the ranges."
        )
    elif those("not ruled out"):
        first = (
            f"The data cannot tell {best['folder']} from {listed(those('not ruled out'), 'or')}."
        )
    else:
        first = f"The data favour {best['folder']}."
    rest = [row for _, row in table.drop(best.name).iterrows()]
    mended = any(_tests(row, best) == (True, 0) and row["elpd_diff_se"] > 0 for row in rest)
    last = "Drift or a discrepancy can mend a poorer model's predictions, but costs it evidence."
    return [first, *(_against(row, best) for row in rest), *[last] * mended]


def _against(row: pd.Series, best: pd.Series) -> str:
    decades = (best["log_evidence"] - row["log_evidence"]) / np.log(10)
    odds = "over a million" if decades > 6 else f"{float(f'{10**decades:.2g}'):,g}"
    text = f"Against {best['folder']}, {row['folder']} is {odds} times less probable"
    if np.isnan(gap := row["elpd_diff"]):
        return f"{text}."
    way = {1: "better", -1: "worse", 0: "about as well"}[_tests(row, best)[1]]
    size = with_error(gap, error) if (error := row["elpd_diff_se"]) > 0 else f"{gap:.1f}"
    return f"{text}, and predicts held-out values {way} (a difference in log density of {size})."
