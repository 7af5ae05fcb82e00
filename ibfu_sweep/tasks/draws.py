"""A run's draws, in a form that does not depend on the engine's order of points or its rotation."""

import numpy as np

from ..engine.bands import Weighting
from ..engine.draws import Sample
from ..engine.emulator_error import HeldError
from ..engine.linalg import Array, Indices
from ..engine.model import Model, joined
from ..engine.posterior import Posterior
from ..engine.solvers.data_space import DataSpace
from ..engine.solvers.solver import Solver
from ..engine.solvers.weight_space import WeightSpace
from ..engine.truncation import restored

_KEPT = 2000  # draws, or a few times the ESS if that is more
Stored = dict[str, Array]


def pack(posterior: Posterior, ess: float) -> Stored:
    """A node is named by the first observation at it. Terms are numbered as the model has them."""
    model, solver, rows = posterior.model, posterior.solver, posterior.model.data.first_row
    count = len(posterior.draws.phi)
    stride = max(1, int(count / max(_KEPT, 3 * ess)))
    draws = posterior.draws.sample().pick(
        np.arange(count).reshape(posterior.chains, -1)[:, ::stride].ravel()
    )
    stored = {"chains": np.array(float(posterior.chains)), "loading": model.link.loading}
    stored |= _arrays(model, draws, "") | model.likelihood.saved()
    for k, field in enumerate(model.fields):
        stored[f"nodes{k}"] = rows[field.basis.nodes].astype(float)
        stored |= {} if field.basis.mixture is None else {f"mixture{k}": field.basis.mixture}
    if isinstance(solver, WeightSpace):
        stored |= _arrays(model, solver.held.centre, "held_")
        stored["held_nodes"] = rows[solver.held.nodes].astype(float)
    return stored


def unpack(exact: Model, stored: Stored) -> Posterior:
    stored = stored if "loading" in stored else _migrated(exact, stored)
    exact, terms = (
        exact.with_likelihood(exact.likelihood.restored(stored)),
        range(len(exact.fields)),
    )
    nodes = [_points(exact, stored[f"nodes{k}"]) for k in terms]
    model = restored(exact, nodes, [stored.get(f"mixture{k}") for k in terms])
    sample, solver = _sample(model, stored, ""), _solver(model, stored)
    posterior = Posterior(solver, sample, Weighting.even(len(sample.phi)), int(stored["chains"]))
    if isinstance(solver, WeightSpace) and sample.rest.shape[-1] < solver.outer:
        drawn = posterior.joint(np.random.default_rng(0))
        return Posterior(solver, drawn, posterior.weighting, posterior.chains)
    return posterior


def _solver(model: Model, stored: Stored) -> Solver:
    if "held_values" not in stored:
        return DataSpace(model)
    nodes = _points(model, stored["held_nodes"]) if "held_nodes" in stored else None
    return WeightSpace(HeldError.at(model, _sample(model, stored, "held_"), nodes))


def _points(model: Model, rows: Array) -> Indices:
    return model.data.of_row[rows.astype(int)]


def _arrays(model: Model, draws: Sample, prefix: str) -> Stored:
    arrays = {"logs": model.hyperprior.logs(draws.phi), "rest": draws.rest}
    arrays["values"] = np.array([draws.kappa, draws.antithetic])
    return {prefix + name: values for name, values in arrays.items()}


def _sample(model: Model, stored: Stored, prefix: str) -> Sample:
    """The rotation's signs may differ between machines, so each term is turned to this one's."""
    pairs = zip(model.slots, model.split(stored[f"{prefix}values"]), strict=True)
    turned = [
        (stored["loading"][k] @ np.linalg.pinv(model.link.loading[k])).T @ v for k, v in pairs
    ]
    phi = model.hyperprior.standardised(stored[f"{prefix}logs"])
    kappa, antithetic = joined(turned)
    return Sample(phi, kappa, antithetic, stored[f"{prefix}rest"])


def _migrated(model: Model, old: Stored) -> Stored:
    """From formats 1 and 2, which held each parameter's field at the same points.

    Those were all the points, or with a `resolution`, the nodes for that length. The logs were each
    field's length, then each sigma, then each output's noise variance, whether or not it was used.
    """
    kappas = [k for k, each in enumerate(model.specification.kappa) if each]
    outputs = range(model.data.outputs)
    names = [("kappa_length", k) for k in kappas] + [("delta_length", 0)] * model.has_delta
    names += [("kappa_sigma", k) for k in kappas]
    names += [("delta_sigma", j) for j in outputs if model.has_delta]
    names += [("noise_variance", j) for j in outputs]
    logs = old["log_hyperparameters"][:, list(map(names.index, model.hyperprior.names))]
    points, values = _points(model, old["observation"]), np.array([old["kappa"], old["twin"]])
    stored = {"chains": old["chains"], "loading": np.eye(model.parameters), "logs": logs}
    for k, field in enumerate(model.fields):
        if "resolution" in old and field.term.lengths:
            stored[f"mixture{k}"] = np.array([[old["resolution"]], [1]])
            kept = np.arange(len(points))
        else:
            kept = np.unique(field.basis.place[points], return_index=True)[1]
        stored[f"nodes{k}"] = old["observation"][kept]
        if field in model.of_parameters:  # there is one such term
            stored["values"] = joined([values[..., kept]])
    stored["rest"] = np.zeros((len(logs), 2, 0))
    if "resolution" in old:
        stored |= {"held_logs": logs.mean(0)[None], "held_rest": stored["rest"][:1]}
        stored["held_values"] = stored["values"].mean(1, keepdims=True)
    return stored
