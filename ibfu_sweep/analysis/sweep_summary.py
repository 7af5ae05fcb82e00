"""What a sweep's converged runs say together. It needs only the stored tables."""

from functools import cached_property

import numpy as np
import pandas as pd

from ..engine.bands import Band
from ..scoring.averaging import mixture, movement, supported
from ..scoring.effects import effects
from ..scoring.ranking import comparable, swept
from ..scoring.recommendation import predictive_score
from ..store.curves import Curves
from ..study.fields import KEYS, Field
from .stored_runs import StoredRuns


class SweepSummary:
    def __init__(self, stored: StoredRuns) -> None:
        """Of the folder's sweep, or failing that its Optuna study."""
        self.folder, plans = stored.folder, stored.folder.plans()
        self.problem, plan = stored.problem, plans.get("sweep") or plans.get("optimize")
        runs = stored.succeeded(plan) if plan else pd.DataFrame()
        self.runs = runs[runs["converged"]] if len(runs) else runs
        self.is_grid = "sweep" in plans

    def __bool__(self) -> bool:
        return len(self.runs) > 1

    @cached_property
    def effects(self) -> pd.DataFrame:
        """A search's trials crowd around its best, so only a sweep has these."""
        if not self or not self.is_grid:
            return pd.DataFrame()
        runs, targets = self.runs, {}
        for name in filter(None, ["loss", predictive_score(runs)]):
            scores = comparable(runs)["loss"].reindex(runs.index) if name == "loss" else runs[name]
            targets[Field("score", name)] = scores.to_numpy()[:, None]
        targets |= {key: means[0] for key, means in self._means.items() if key.kind != "y"}
        parts = []
        for key, values in targets.items():
            if (known := np.isfinite(values).all(1)).sum() > 1:
                found = effects(runs.loc[known, swept(runs)], values[known])
                parts.append(found.assign(**dict(zip(KEYS, key, strict=True)))[[*KEYS, *found]])
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    @cached_property
    def averaged(self) -> pd.DataFrame:
        """Along the slices, with the runs weighted equally, and by their evidence."""
        if not self:
            return pd.DataFrame()
        run_ids, evidence = self.runs["run_id"].tolist(), self.runs["log_evidence"].to_numpy()
        weightings = {"equal": np.ones(len(run_ids))}
        if np.isfinite(evidence).all():
            weightings["evidence"] = np.exp(evidence - evidence.max())
        points = self.folder.table("slices", run_ids[:1]).drop(columns=["run_id", *Band._fields])
        points, parts = points[Field("y", "y", self.problem.output).mask(points)], []
        for key, columns in self.folder.curves("slices", run_ids, Band._fields).items():
            has, labels = np.isfinite(columns[0]).any(1), dict(zip(KEYS, key, strict=True))
            for name, weights in weightings.items() if key.kind != "anchor" and has.any() else []:
                band = mixture(Band(*columns[:, has]), weights[has] + 1e-300)
                parts.append(points.assign(**labels, weighting=name, **band._asdict()))
        return pd.concat(parts, ignore_index=True)

    def with_movement(self, influence: pd.DataFrame, run: pd.Series) -> pd.DataFrame:
        """Over all the other runs, and over those that the evidence supports."""
        table = influence.assign(movement=np.nan, movement_supported=np.nan)
        if not self:
            return table
        likely = supported(self.runs["log_evidence"].to_numpy())
        for key, own in self.folder.curves("fields", [run["run_id"]], ["mean", "sd"]).items():
            rows = key.mask(table)
            if key in self._means and self._means[key].shape[-1] == rows.sum():
                (means,) = self._means[key]
                has = np.isfinite(means[:, 0]) & (self.runs["run_id"] != run["run_id"]).to_numpy()
                for name, among in [("movement", has), ("movement_supported", has & likely)]:
                    if among.any():
                        table.loc[rows, name] = movement(means[among], *own[:, 0])
        return table

    @cached_property
    def _means(self) -> Curves:
        return self.folder.curves("fields", self.runs["run_id"].tolist(), ["mean"])
