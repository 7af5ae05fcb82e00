"""Saying beforehand that work will take long, and what would cut it."""

from ..analysis.wording import listed
from ..study.problem import Problem
from ..study.settings import Settings
from .forecast import Forecast
from .progress import duration

LONG_S = 60
_MINOR = 0.25  # the share of the time below which a part is not worth cutting
_LEAST_ESS = 200


def training_notes(problem: Problem, seconds: float) -> list[str]:
    if seconds < LONG_S:
        return []
    what = f"{len(problem.runs)} emulators" if problem.several else "the emulator"
    return [
        f"Training {what} will take about {duration(seconds)}, once for each results folder. "
        f"To cut that, give fewer simulations{' or outputs' * problem.several}, or the simulator "
        "as a function."
    ]


def fit_notes(
    problem: Problem, settings: Settings, forecast: Forecast, timeout_s: float
) -> list[str]:
    if forecast.seconds < LONG_S:
        return []
    remedies = _remedies(problem, settings, forecast)
    text = f"One fit will take about {duration(forecast.seconds)} on one core"
    if forecast.simulator > forecast.algebra:
        text += f", most of it in the {'emulator' if problem.runs else 'simulator function'}"
    notes = [f"{text}." + f" To cut that: {'; '.join(remedies)}." * bool(remedies)]
    if forecast.seconds > timeout_s:
        notes.append(
            f"That is over sampler.timeout_s, {timeout_s:g} s, after which a run is stopped and "
            f"recorded as failed. Raise it to {float(f'{3 * forecast.seconds:.1g}'):.0f} or so."
        )
    return notes


def _remedies(problem: Problem, settings: Settings, forecast: Forecast) -> list[str]:
    """Those that apply to this study."""
    names, found = problem.parameters.names, {}
    drifting = [name for name in names if settings.kappa_inputs(problem, name)]
    delta = settings.delta_inputs(problem) or ()
    if forecast.simulator > _MINOR * forecast.seconds:
        found[
            "make the function quicker, with whole arrays and no loop over rows"
        ] = not problem.runs
        found["give the simulator as a function"] = bool(problem.runs)
        found["give any parameter that you know as `fixed`"] = len(names) > 1
    if forecast.algebra > _MINOR * forecast.seconds:
        which = listed(drifting, "or") if len(drifting) <= 4 else "each parameter"
        found |= {
            'use sampler.algorithm = "fast"': settings.algorithm != "fast",
            'use model.kernel = "rbf"': settings.kernel != "rbf" and bool(drifting or delta),
            f"say with `varies` what {which} may drift with, if anything": bool(drifting),
            "name in model.delta the inputs that the discrepancy needs": len(delta) > 1,
            "set model.delta = false, if the model needs none": len(delta) == 1,
            "leave out inputs that do not matter": len(problem.inputs.names) > 3,
            "give noise_sd in place of a covariance": problem.observations.covariance is not None,
        }
    found[f"lower sampler.min_ess from {settings.min_ess:g}"] = settings.min_ess > _LEAST_ESS
    return [remedy for remedy, applies in found.items() if applies]
