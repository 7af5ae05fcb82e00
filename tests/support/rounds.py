"""How much of the emulator's error rounds leave, where the posterior lies.

That posterior is the true simulator's, so that it favours neither design. The runs are made in this
process, since starting a program for each would take far longer.
"""

from unittest import mock

import numpy as np
import pandas as pd

import ibfu_sweep
from ibfu_sweep.driver.driver import study_for
from ibfu_sweep.program.attempts import Ending, Program
from ibfu_sweep.tasks.context import Context
from ibfu_sweep.tasks.models import train_emulators
from tests.support import everyday


def study(name, folder, seed, bounded):
    """If `bounded`, each parameter is positive, and may be simulated beyond its range."""
    problem = everyday.PROBLEMS[name]
    everyday.write(name, folder, seed)
    bounds = {
        k: {"bounds": [v[0] / 10, np.inf]} if bounded else {} for k, v in problem.parameters.items()
    }
    section = {
        "observations": pd.read_csv(folder / "observations.csv"),
        "inputs": {k: {"range": v} for k, v in problem.inputs.items()},
        "parameters": {k: {"range": v} | bounds[k] for k, v in problem.parameters.items()},
        "output": "y",
    }
    return {"seed": seed, "problem": section, "prior": {"preset": "broad"}}


def errors(name, folder, seed, bounded=False):
    """For one round and for three: the RMS error over the posterior, and over its part in range."""
    problem, given = everyday.PROBLEMS[name], study(name, folder, seed, bounded)
    exact = {"simulator": lambda x, theta: problem.eta(*x.T, *theta.T)}
    true = ibfu_sweep.load_study(
        given | {"problem": given["problem"] | exact}, {"sampler.min_ess": 100}
    )
    posterior, _ = Context(true.problem).fit(true.problem, true.settings())
    model = posterior.model
    theta = model.theta(posterior.thinned(300).draws.kappa)
    values, inside = (
        true.problem.output_scale * model.response.mean(theta),
        ((theta >= 0) & (theta <= 1)).all(-1),
    )

    def make(_, run):
        return Ending("", 0.0, {"y": [float(problem.eta(*dict(run.values).values()))]})

    found, given = [], given | {"program": {"command": "true"}}
    runs = everyday.RUNS_PER_COLUMN * (len(problem.inputs) + len(problem.parameters))
    for rounds in (1, 3):
        out = folder / str(rounds)
        with mock.patch.object(Program, "make", make):
            ibfu_sweep.simulate(given, runs, out, rounds=rounds, cluster="serial", progress=False)
        made = study_for(given, out).problem
        response = Context(made, train_emulators(made)).simulator.at(model.data.points)
        squares = (made.output_scale * response.mean(theta) - values) ** 2
        found.append([np.sqrt(squares.mean()), np.sqrt(squares[inside].mean())])
    return np.array(found), inside.mean()
