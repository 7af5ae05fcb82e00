"""What an emulator must do, and the kinds that there are."""

from typing import Any, Protocol, Self

from ..linalg import Array
from .maximum_likelihood import MaximumLikelihoodGP
from .simulator import Simulator


class Emulator(Simulator, Protocol):
    """eta, learnt from N runs: `inputs` (N, inputs), `theta` (N, d) and `outputs` (N,), scaled."""

    @classmethod
    def train(cls, inputs: Array, theta: Array, outputs: Array) -> Self:
        """The same runs, in any order, must give the same emulator."""

    @classmethod
    def restore(cls, saved: dict[str, Any], inputs: Array, theta: Array, outputs: Array) -> Self:
        """From `to_dict` and the same runs, without training. Every worker does this."""

    def to_dict(self) -> dict[str, Any]:
        """What training found, as JSON can hold it."""

    def leave_one_out_errors(self) -> Array:
        """Each run's output, less its prediction from the others."""


# Each is trained, and that with the least leave-one-out error is used. Manifests store its key.
EMULATORS: dict[str, type[Emulator]] = {"gp": MaximumLikelihoodGP}
