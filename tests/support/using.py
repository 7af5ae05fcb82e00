"""Every command that uses a calibration, each held against `predict`."""

import numpy as np

import ibfu_sweep


def use(results, at, folds=0, simulator=None):
    """`at` has two or more rows, or is None if there are no inputs."""
    given = {"simulator": simulator}
    bands = ibfu_sweep.predict(results, at, measurement=True, **given).dropna(subset="sd")
    mean, reading = (bands[bands["kind"] == kind].reset_index() for kind in ("y", "measurement"))
    assert len(mean) and (reading["sd"] > mean["sd"]).all()

    draws = ibfu_sweep.draws(results, at, 500, **given).groupby("site").mean(numeric_only=True)
    y = draws.filter(regex=r"^y($|\[)").to_numpy().ravel("F")
    assert (np.abs(y[np.isfinite(y)] - mean["mean"]) < 5 * mean["sd"] / np.sqrt(200)).all()
    assert ibfu_sweep.summary(results, **given)["sd"].dropna().gt(0).all()
    assert ibfu_sweep.plot(results, column=85, format="svg", **given)[-1].stem == "corner"
    if at is not None:
        assert ibfu_sweep.propose(results, at, 2, **given)["gain"].iloc[0] > 0
    rivals = ibfu_sweep.compare(results, results, folds=folds, simulators=[simulator] * 2)
    assert rivals["probability"].tolist() == [0.5, 0.5] and rivals["elpd"].notna().all() == bool(
        folds
    )
