"""What an emulator must do, and the kinds that there are."""

from typing import Any, Protocol, Self

from ..linalg import Array
from .curve import CurveEmulator
from .simulator import Runs, Simulator
from .warped import WarpedGP


class Emulator(Simulator, Protocol):
    """One output of eta, learnt from its runs."""

    @classmethod
    def takes(cls, runs: Runs) -> bool:
        """Whether it suits runs of this shape."""

    @classmethod
    def train(cls, runs: Runs, quickly: bool = False) -> Self:
        """The same runs, in any order, must give the same emulator.

        A large study of several outputs asks for each `quickly`, at some cost in accuracy.
        """

    @classmethod
    def restore(cls, saved: dict[str, Any], runs: Runs) -> Self:
        """From `to_dict` and the same runs, without training. Every worker does this."""

    def to_dict(self) -> dict[str, Any]:
        """What training found, as JSON can hold it."""

    def leave_one_out_errors(self) -> Array:
        """Each run's outputs, less their prediction from the other runs."""


# Of those that take the runs, that with the least leave-one-out error is used. Its key is stored.
EMULATORS: dict[str, type[Emulator]] = {"gp": WarpedGP, "curve": CurveEmulator}
