"""The tutorials run as written. `make docs` runs the notebook."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pandas as pd
import pytest

import ibfu_sweep
from tests.support.site import output
from tests.support.studies import ROOT
from tests.support.tutorials import assert_as_written, script

BIN = Path(sys.executable).parent


def follow(name, folder, programs=BIN, **variables):
    variables = os.environ | {"PATH": f"{programs}:{os.environ['PATH']}"} | variables
    options = {"cwd": folder, "env": variables, "capture_output": True, "text": True}
    return subprocess.run(["bash", "-c", script(name)], **options)


@pytest.mark.site
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_first_with_the_package_installed_away_from_the_checkout(tmp_path, origin):
    """Its environment borrows this one's dependencies, but not its editable install."""
    source, work, environment = tmp_path / "source", tmp_path / "work", tmp_path / "env"
    pip, python = [sys.executable, "-m", "pip"], environment / "bin" / "python"
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    if origin == "wheel":
        shutil.copytree(
            ROOT / "ibfu_sweep", source / "ibfu_sweep", ignore=shutil.ignore_patterns("*.so")
        )
        for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
            shutil.copy(ROOT / name, source)
    output(
        *pip,
        "wheel",
        *offline,
        "-w",
        tmp_path,
        source if origin == "wheel" else f"git+file://{ROOT}",
    )
    output(sys.executable, "-m", "venv", "--without-pip", environment)
    output(
        *pip, "--python", python, "install", *offline, "--force-reinstall", *tmp_path.glob("*.whl")
    )
    shutil.rmtree(source, ignore_errors=True)
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    where = "import ibfu_sweep.engine.compiled.library as it; print(it.__file__, it.why_missing())"
    said = output(python, "-I", "-c", where)
    assert said.startswith(str(packages)) and said.endswith(" None")

    work.mkdir()
    done, results = (
        follow("first", work, environment / "bin", PYTHONPATH=""),
        work / "results" / "steel",
    )
    assert_as_written("first", done, results)
    assert "makeExplorer" in (results / "report.html").read_text()
    stress = ibfu_sweep.predict(results, work / "new.csv").set_index("field").loc["y"]
    assert abs(stress["mean"] - 399.4) < 3 * stress["sd"] < 6


@pytest.mark.slow
def test_from_a_deck_on_slurm(site):
    site.variables["PATH"] += f":{BIN}"
    done = site.shell("bash", "-c", script("deck"), timeout=600)
    assert_as_written("deck", done, results := site.home / "results" / "spring")
    runs = pd.read_parquet(results / "simulations.parquet").groupby("round")["stiffness"]
    assert runs.size().tolist() == [12, 12] and 110 < runs.median()[2] < 150


@pytest.mark.slow
def test_from_raw_curves(tmp_path):
    assert_as_written("curves", follow("curves", tmp_path), tmp_path / "results" / "plate")
    results = ibfu_sweep.open_results(tmp_path / "results" / "plate")
    found = ibfu_sweep.predict(results, tmp_path / "new.csv").set_index("field")
    found = found.loc[["initial", "gain", "rate", "y"]]
    assert (abs(found["mean"] - [250, 300, 12, 459.6]) < 2 * found["sd"]).all()
    assert found["sd"][:3].tolist() == pytest.approx([2, 4, 0.14], rel=0.3)


@pytest.mark.slow
def test_choosing_hyperpriors(tmp_path):
    done, results = follow("tuning", tmp_path), tmp_path / "results" / "drop"
    assert_as_written("tuning", done, results)
    ending, run = (
        done.stdout.partition("Trials: ")[2],
        ibfu_sweep.open_results(results).recommended(),
    )
    assert ending.count("Recommended") == 1 and f"run {run['run_id']}" in ending
    assert len(re.findall(r"^g is (fairly )?robust: over the \d+ settings", ending, re.M)) == 1


@pytest.mark.slow
def test_from_rival_laws_to_a_paper(tmp_path):
    assert_as_written(
        "rivals", follow("rivals", tmp_path), results := tmp_path / "results" / "voce"
    )
    table = ibfu_sweep.summary(results)
    assert (abs(table["value"] - [110, 290, 9]) < 2 * table["sd"]).all()
    assert "rise & MPa" in (tmp_path / "voce.tex").read_text()
