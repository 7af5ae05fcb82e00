"""When chains have run for long enough."""

from typing import NamedTuple, Protocol

import numpy as np

from ..assessment import Assessment, assess_fields
from ..diagnostics import diagnose
from ..draws import Draws, quantities
from ..model import Model
from ..tuning import TUNING

_KEPT = 10  # draws for each effective one
_STEADYING_BYTES = 100e6  # of draws, up to which more are kept while the sds are rough


class Reached(NamedTuple):
    converged: bool
    share: float  # of the draws that are wanted. Converged chains go on while it is under 1.
    ess: float
    rhat: float
    words: str  # for the progress line


class Goal(Protocol):
    first_draws: float  # before which there is no use in judging

    def room(self, chains: int) -> int:
        """How many iterations may be kept."""

    def judge(self, draws: Draws, steps: int) -> Reached:
        """The (chains, iterations) that are kept of so many draws."""


class Convergence:
    """Every quantity has `min_ess`, the chains agree, and with patience, the sds are steady."""

    def __init__(self, model: Model, min_ess: float) -> None:
        self.model, self.min_ess = model, min_ess
        self.first_draws, self._room = TUNING.first_margin * min_ess, _KEPT * min_ess
        self._patience = np.inf  # in draws

    def room(self, chains: int) -> int:
        return max(200, int(self._room / chains))

    def judge(self, draws: Draws, steps: int) -> Reached:
        checks, wanted = diagnose(quantities(self.model, draws)), self.min_ess
        ess = float(np.nan_to_num(np.minimum(checks.ess_bulk, checks.ess_sd)).min())
        rhat = float(np.nan_to_num(checks.rhat, nan=np.inf, posinf=np.inf).max())
        if ess < wanted or rhat > TUNING.max_rhat:
            words = f"ESS {ess:.0f} of {wanted:.0f}" + f", R-hat {rhat:.2f}" * (ess >= wanted)
            return Reached(False, ess / wanted, ess, rhat, words)
        self._patience = min(self._patience, TUNING.steadying * steps)
        share = max(as_one_pool(self.model, draws).steadiness(wanted)[0], steps / self._patience)
        size = sum(each[0, 0].nbytes for each in vars(draws).values())
        self._room = max(self._room, min(_STEADYING_BYTES / size, self._patience))
        return Reached(True, float(np.nan_to_num(share, nan=1)), ess, rhat, "steadying the sds")


def as_one_pool(model: Model, chains: Draws) -> Assessment:
    """A direct fit's chains are a pool with even weights."""
    count, length = chains.y.shape[:2]
    chain = np.repeat(np.arange(count), length)
    with np.errstate(all="ignore"):
        return assess_fields(model, chains.flat(), np.full((1, len(chain)), 1 / len(chain)), chain)
