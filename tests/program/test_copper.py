"""Real LAMMPS, from the deck to a report."""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import ibfu_sweep
from tests.program.test_mpi import OWN_NODE
from tests.support.studies import ROOT, wait_for

pytestmark = pytest.mark.slow
STUDY = ROOT / "studies" / "copper"
ALONE = {"OMPI_MCA_ess_singleton_isolated": "1"}  # so that MPI opens no port


@pytest.fixture(autouse=True)
def lammps(monkeypatch):
    if not shutil.which("lmp"):
        (pytest.fail if os.environ.get("IBFU_SWEEP_REQUIRE_LAMMPS") else pytest.skip)(
            "needs LAMMPS"
        )
    for name, value in ALONE.items():
        monkeypatch.setenv(name, value)


def test_the_observations_are_those_of_the_eam_potential(tmp_path):
    shutil.copytree(STUDY, tmp_path, dirs_exist_ok=True)
    environment = {"LAMMPS_POTENTIALS": "/usr/share/lammps/potentials"} | os.environ
    subprocess.run(
        ["lmp", "-in", "in.eam", "-screen", "none"], cwd=tmp_path, env=environment, check=True
    )
    assert np.allclose(
        pd.read_csv(tmp_path / "curve.csv"), pd.read_csv(STUDY / "eam.csv"), atol=1e-4
    )


def test_from_the_deck_to_a_report_through_submit_on_two_ranks(site):
    site.variables |= OWN_NODE
    site.prepare(cores=2).study, site.verb = STUDY, "simulate"
    changes = ["sampler.min_ess=100", "program.ranks=2", "program.command=mpirun lmp -in in.cu"]
    site.submit("--runs", 24, "--rounds", 2, "--report", *(f"--set={each}" for each in changes))
    wait_for(lambda: not site.jobs(), "the end", 600)
    results = ibfu_sweep.open_results(site.out)
    table = results.simulations
    assert set(table["status"]) == {"ok"} and table.groupby("round").size().tolist() == [156, 156]
    assert " by 2 MPI processor grid" in (site.out / table["folder"][0] / "log.lammps").read_text()
    assert results.runs["converged"].all() and "After round 2" in site.log
    assert results.runs["rmse_y[energy]"][0] < 0.01 and results.runs["rmse_y[pressure]"][0] < 0.4
    assert "pressure varies with" in (site.out / "report.html").read_text()
