"""From the engine's objects to the compiled chains and back. `compiled/arrays.h` has the shapes."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ..compiled.library import Record, call, padded
from ..compiled.surface import Surface
from ..emulators.simulator import Response
from ..hyperprior import InverseGamma
from ..kernels import JITTER, exponents
from ..linalg import Array, Indices
from ..model import Model
from .hyperparameter_moves import Proposal
from .state import Target
from .window import Visits


class Controls(NamedTuple):
    confined: bool
    candidates: int
    steps: int
    step_size: float
    tolerance: float


class CompiledChains:
    def __init__(self, model: Model, region: Indices, phi: Array, xi: Array) -> None:
        self.model, self.setup = model, _setup(model)
        whole = np.zeros((len(phi), len(model.hyperprior.centre)))
        whole[:, model.hyperprior.free] = phi
        self.positions = Record(
            "Positions", b=len(phi), region=region.copy(), phi=whole, xi=padded(xi)
        )

    def advance(
        self, regions: Record, controls: Controls, iterations: int, rng: np.random.Generator
    ) -> Visits:
        (chains, d, size), m = self.positions.xi.shape, len(self.model.data)
        field, p = (d, size), self.positions.phi.shape[1]
        at_each = [(), (p,), field, field, (size,), field, (2,), (5,)]
        shapes = [(iterations, chains, *each) for each in at_each]
        shapes += [(regions.s, size, size), (chains, *field)]
        empty = {name: np.zeros(shape) for name, shape in zip(Visits._fields, shapes, strict=True)}
        found, stream = Record("Visits", n=iterations, **empty), rng.bit_generator.ctypes
        draw = ctypes.cast(stream.next_double, ctypes.c_void_p)
        settings = Record(
            "Controls", **controls._asdict(), generator=stream.state, next_double=draw
        )
        rest = self.setup, regions, settings, self.positions, found
        if isinstance(response := self.model.response, Surface):
            call("advance", response.record, None, *rest)
        else:
            with _called_back(response, m, self.positions.xi.shape) as function:
                call("advance", None, function, *rest)
        errors = found.errors[:, :m, :m]
        return Visits(
            found.region,
            found.phi[..., self.model.hyperprior.free],
            found.kappa[..., :m],
            found.z[..., :m],
            found.eta[..., :m],
            found.slope[..., :m],
            found.log_ratios,
            found.chances,
            np.triu(errors) + np.triu(errors, 1).mT,
            found.antithetic[..., :m],
        )


@contextmanager
def _called_back(response: Response, m: int, shape: tuple[int, int, int]) -> Iterator[Record]:
    """An exception cannot pass through C, so it stops the chains and is raised afterwards."""
    theta, eta, slope = np.zeros(shape), np.zeros(shape[::2]), np.zeros(shape)
    raised: list[BaseException] = []

    @ctypes.CFUNCTYPE(ctypes.c_long, ctypes.c_long)
    def respond(rows: int) -> int:
        try:
            eta[:rows, :m], jacobian = response.linearise(theta[:rows, :, :m].mT.copy())
            slope[:rows, :, :m] = np.where(np.isfinite(jacobian), jacobian, 0).mT
        except BaseException as error:
            raised.append(error)
        return len(raised)

    callback = ctypes.cast(respond, ctypes.c_void_p)
    yield Record("Function", callback=callback, theta=theta, eta=eta, slope=slope)
    if raised:
        raise raised[0]


def guidance(target: Target, proposal: Proposal, regressions: Array, loose: int) -> Record:
    linear, (count, _, m) = target.linearisation, target.centres.shape
    errors = np.zeros((count, m, m)) if linear.error is None else linear.error
    parts = [mixture.plain() for mixture in proposal.mixtures]
    owners = np.repeat(np.arange(count), [len(part.weights) for part in parts])
    means, variances = zip(*(mixture.moments() for mixture in proposal.mixtures), strict=True)

    def joined(name: str) -> Array:
        return np.concatenate([getattr(part, name) for part in parts])

    return Record(
        "Regions",
        s=count,
        c=len(owners),
        loose=loose,
        freedom=parts[0].freedom,
        centres=padded(target.centres),
        narrowness=padded(1 / target.widths),
        log_sizes=-np.log(target.widths).mean(2).sum(1),
        offsets=padded(linear.offset),
        slopes=padded(linear.slope),
        errors=padded(errors, 2),
        usual_errors=padded(errors if target.usual_error is None else target.usual_error, 2),
        regressions=padded(regressions),
        phi_means=means,
        phi_sds=np.sqrt(variances),
        z_means=padded(proposal.z_means),
        z_sds=padded(proposal.z_sds, fill=1.0),
        log_z_sds=np.log(proposal.z_sds).sum((1, 2)),
        owners=owners,
        shares=proposal.shares[owners] * joined("weights"),
        means=joined("means"),
        roots=joined("roots"),
        log_heights=np.log(proposal.shares[owners]) + joined("log_heights"),
    )


def _setup(model: Model) -> Record:
    data, prior, given, d = model.data, model.hyperprior, model.specification, model.parameters
    noise, rank = data.unit_noise, d * given.orthogonal
    return Record(
        "Setup",
        m=len(data),
        M=len(padded(data.mean)),
        d=d,
        F=prior.fields,
        p=prior.size,
        rank=rank,
        exact=model.exact,
        matern=given.family != "rbf",
        shape=prior.noise.shape if isinstance(prior.noise, InverseGamma) and prior.noises else 0,
        repeats=data.repeats @ ~data.known_noise,
        scatter=data.scatter[0],
        jitter=JITTER,
        y=padded(data.mean),
        noise=padded(np.diag(noise) if noise.ndim == 1 else noise, 2),
        theta0=given.theta0,
        rotation=model.basis.rotation,
        bounds=np.outer([-np.inf, np.inf], np.ones(d)) if given.bounds is None else given.bounds,
        exponents=padded(exponents(data.inputs, data.inputs), 2),
        present=padded(np.ones(len(data))),
        jacobian=padded(model.jacobian.T[:rank]),
        pseudoinverse=padded(model.basis.pseudoinverse[:rank]),
        centre=prior.centre,
        spread=prior.spread,
        free=prior.free,
    )
