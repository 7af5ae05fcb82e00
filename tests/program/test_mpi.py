"""Programs of several ranks, with Open MPI."""

import os
import subprocess

import pytest

import ibfu_sweep
from ibfu_sweep.environment import SHARE
from ibfu_sweep.program import mpi
from tests.support.browsers import program
from tests.support.programs import Scripted
from tests.support.studies import wait_for

# Each rank notes its run, host and processors, and waits while the study has a file `hold`.
SOURCE = r"""
#define _GNU_SOURCE
#include <mpi.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int main(int count, char **words) {
    int rank, ranks, one = 1;
    char host[99];
    cpu_set_t usable;
    MPI_Init(&count, &words);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    gethostname(host, 99);
    sched_getaffinity(0, sizeof usable, &usable);
    FILE *notes = fopen(words[1], "a");
    fprintf(notes, "%s %s", getenv("IBFU_RUN"), host);
    for (int k = 0; k < CPU_SETSIZE; k++) if (CPU_ISSET(k, &usable)) fprintf(notes, " %d", k);
    fprintf(notes, "\n");
    fclose(notes);
    while (!access(words[2], F_OK)) usleep(100000);
    MPI_Allreduce(&one, &ranks, 1, MPI_INT, MPI_SUM, MPI_COMM_WORLD);
    if (!rank) fprintf(fopen("out.txt", "w"), "%d\n", ranks);
    return MPI_Finalize();
}
"""
AS_ROOT = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
OWN_NODE = {"OMPI_MCA_btl": "self,vader", "OMPI_MCA_pml": "ob1"}


def counting(folder, launcher, ranks):
    """A study whose output is the count of ranks that took part."""
    command = f"{launcher} {folder}/count {folder}/notes {folder}/hold"
    study = Scripted(folder, command=command, templates={}, ranks=ranks, timeout_s=100)
    compiler = [program("mpicc"), "-x", "c", "-", "-o", folder / "count"]
    subprocess.run(compiler, input=SOURCE.encode(), check=True)
    folder.chmod(0o777)
    return study


def notes(study):
    """By run, the hosts and the processors of its ranks."""
    found, path = {}, study.folder / "notes"
    for run, host, *cpus in map(str.split, path.read_text().splitlines() if path.exists() else []):
        hosts, used = found.setdefault(int(run), ([], set()))
        hosts.append(host)
        used.update(cpus)
    return found


@pytest.fixture
def open_mpi(monkeypatch):
    for name, value in (AS_ROOT | OWN_NODE | {"OMPI_MCA_oob_tcp_if_include": "lo"}).items():
        monkeypatch.setenv(name, value)


@pytest.mark.slow
def test_a_run_has_all_its_ranks_even_beyond_the_cores(tmp_path, open_mpi):
    study = counting(tmp_path, "mpirun -np $IBFU_RANKS", ranks := os.cpu_count() + 1)
    made = ibfu_sweep.simulate(study, 1, study.out, progress=False)
    assert made.table["y"].tolist() == [ranks]


@pytest.mark.slow
def test_runs_side_by_side_have_cores_of_their_own(tmp_path, open_mpi):
    study = counting(tmp_path, "mpirun -np 1", 1)
    ibfu_sweep.simulate(study, 2 * (cores := len(os.sched_getaffinity(0))) + 1, study.out)
    used = {frozenset(cpus) for _, cpus in notes(study).values()}
    assert len(used) == cores and all(len(each) == 1 for each in used)


def test_a_worker_that_has_only_part_of_its_cores_binds_nothing(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {8, 9, 10, 11, 12})
    monkeypatch.setenv(SHARE, "1/2")
    assert (mpi.processors(2), mpi.processors(1)) == ([10, 11], [])


def test_ranks_that_nothing_starts_are_pointed_out(tmp_path, caplog):
    study = Scripted(tmp_path, ranks=2, cores=3)
    assert "2 ranks of 3 cores" in ibfu_sweep.simulate(study, 4, dry_run=True).description[1]
    assert "nothing starts them" in caplog.text
    with pytest.raises(ibfu_sweep.InputError, match="a run takes 6 cores"):
        ibfu_sweep.simulate(study, 4, cluster={"cores": 4})


@pytest.mark.site
@pytest.mark.parametrize("launcher", ["mpirun -np $IBFU_RANKS", "srun --mpi=pmix", ""])
@pytest.mark.parametrize("mode", ["jobs", "allocation"])
def test_on_slurm_each_run_stays_on_its_workers_node(site, mode, launcher):
    """Two jobs or nodes of four cores, so four runs of two ranks at once."""
    study = counting(site.home / "deck", launcher, 2)
    site.variables |= OWN_NODE
    site.prepare(mode=mode, jobs=2, cores=4)
    site.study, site.out, site.verb = study.folder, study.out, "simulate"
    site.submit("--runs", 1)  # the trial run
    wait_for(lambda: not site.jobs(), "the first run")
    (study.folder / "hold").touch()
    site.submit("--runs", 5)
    ranks = 2 if launcher else 1
    wait_for(lambda: sum(len(v[0]) for v in notes(study).values()) == 5 * ranks, "four at once", 90)
    (study.folder / "hold").unlink()
    wait_for(lambda: not site.jobs(), "the end")
    assert ibfu_sweep.open_results(site.out).simulations["y"].tolist() == [ranks] * 5
    hosts = [set(notes(study)[run][0]) for run in range(2, 6)]
    assert all(len(each) == 1 for each in hosts)
    assert [hosts.count(each) for each in hosts] == [2] * 4
