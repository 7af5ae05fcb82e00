"""The paper's figures and its Table 2, into results/paper. Run it again to resume."""

import os
import shutil
from pathlib import Path

import pandas as pd

import ibfu_sweep
from ibfu_sweep.figures import style
from ibfu_sweep.guessing import synthetic

HERE = Path(__file__).parent
OUT = HERE.parent / "results" / "paper"
STUDIES, METHODS, NOISE_SEEDS = ("study1", "study2"), ["ibfu", "ib", "koh"], range(5)
ERRORS = ["nrmse_y", "nrmse_theta", "nrmse_delta"]
IDENTIFIABLE = ["nrmse_theta_identifiable", "nrmse_delta_identifiable"]
# Table 1's LN(0.3, 0.5) on lengths and LN(0.05, 0.5) on variances.
LITERAL = {
    f"{field}_{key}": value
    for field in ("kappa", "delta")
    for key, value in {"length": 1.35, "sigma": 1.025, "sigma_spread": 0.25}.items()
}
PUBLISHED = {
    ("study1", "ibfu"): "0.05, 1.02, 1.3",
    ("study2", "ibfu"): "0.31, 0.43, 1.2",
    ("study1", "ib"): "0.07, 3.11, none",
    ("study2", "ib"): "0.06, 0.71, none",
    ("study1", "koh"): "about 0, none, 0.2",
    ("study2", "koh"): "about 0, none, 0.53",
}


def keep(results, names, prefix, run=None):
    for path in ibfu_sweep.plot(results, run=run):
        if path.stem in names:
            shutil.copy(path, OUT / f"{prefix}_{path.name}")


def draw_data():
    figure, (axes,) = style.panels(
        1, 2, "The observations, and the simulations by theta1", sharey=True
    )
    for panel, name in zip(axes, STUDIES, strict=True):
        runs, observed = (
            pd.read_csv(HERE / name / f"{t}.csv") for t in ("simulations", "observations")
        )
        dots = panel.scatter(runs["x"], runs["y"], 8, runs["theta1"], cmap=style.COLOUR_MAP)
        panel.plot(observed["x"], observed["y"], "k.")
        panel.set(xlabel="x", ylabel="y", title=name)
    figure.colorbar(dots, ax=axes, label="theta1")
    figure.savefig(OUT / "data.png")


def draw_constants(name, results, run_id):
    theta = ibfu_sweep.to_arviz(results, run=run_id)["posterior"]["theta"].isel(site=0)
    figure, (axes,) = style.panels(1, 2, f"KOH's parameters in {name}, and the span of the truth")
    for panel, parameter in zip(axes, ("theta1", "theta2"), strict=True):
        panel.hist(
            theta.sel(parameter=parameter).to_numpy().ravel(), 30, density=True, color=style.BLUE
        )
        for end in synthetic.truth(name)[parameter].agg(["min", "max"]):
            panel.axvline(end, **style.TRUTH)
        panel.set(xlabel=parameter, ylabel="posterior density")
    figure.savefig(OUT / f"{name}_koh_parameters.png")


def fits(name):
    """Noise seed 0 is the shipped observations, whose posteriors are drawn."""
    grid = [{"method": METHODS}, {"method": METHODS} | LITERAL]
    for seed in NOISE_SEEDS:
        overrides = {"sweep.grid": grid, "sampler.max_draws": 200_000}
        overrides |= {"problem.observations": synthetic.observations(name, seed)} if seed else {}
        study = ibfu_sweep.load_study(HERE / f"{name}.toml", overrides)
        results = ibfu_sweep.sweep(study, OUT / "runs" / f"{name}-{seed}")
        literal = results.runs["delta_sigma"] == LITERAL["delta_sigma"]
        for run in [] if seed else results.runs[~literal].itertuples():
            keep(results, ["posterior"], f"{name}_{run.method}", run.run_id)
            if run.method == "koh":
                draw_constants(name, results, run.run_id)
        yield results.runs.assign(
            study=name, noise_seed=seed, reading=literal.map({True: "literal", False: "medians"})
        )


def table(runs):
    lines = ["| Study | Method | Table 1 as | y | theta | delta | Paper |", "|---" * 7 + "|"]

    def add(part, columns, *labels):
        cells = [
            "none" if part[c].isna().all() else f"{part[c].mean():.3f} ± {part[c].std():.3f}"
            for c in columns
        ]
        doubt = f" ({(~part['converged']).sum()} unconverged)" * (not part["converged"].all())
        lines.append(f"| {' | '.join([*labels[:2], labels[2] + doubt, *cells, labels[3]])} |")

    for (name, method), published in PUBLISHED.items():
        for reading in ("medians", "literal"):
            part = runs[
                (runs[["study", "method", "reading"]] == [name, method, reading]).all(axis=1)
            ]
            add(part, ERRORS, name, method.upper(), reading, published * (reading == "medians"))
            if (method, reading) == ("ibfu", "medians"):
                add(part, ["nrmse_y", *IDENTIFIABLE], name, "IBFU, identifiable truth", reading, "")
    return "\n".join(lines) + "\n"


def md_ddd():
    if not (Path(os.environ.get("IBFU_SWEEP_DATA", "")) / "md_ddd").is_dir():
        print("Skipped MD-DDD: set IBFU_SWEEP_DATA, as docs/ready.md describes.")
        return
    results = ibfu_sweep.fit(HERE / "md-ddd.toml", OUT / "runs" / "md-ddd")
    ibfu_sweep.explain(results)
    keep(results, ["posterior", "contributions", "directions"], "md-ddd")


if __name__ == "__main__":
    OUT.mkdir(parents=True, exist_ok=True)
    with style.styled():
        draw_data()
        every = pd.concat([runs for study in STUDIES for runs in fits(study)])
    every.to_csv(OUT / "table2.csv", index=False)
    (OUT / "table2.md").write_text(table(every), encoding="utf-8")
    for study in STUDIES:
        swept = ibfu_sweep.sweep(HERE / f"{study}-grid.toml", OUT / "runs" / f"{study}-grid")
        keep(swept, ["sensitivity", "effects", "heatmaps"], f"{study}_grid")
    md_ddd()
    print(f"{table(every)}\nThe figures are in {OUT}")
