"""What an emulator chose and how good it is, in sentences."""

from collections.abc import Sequence

import numpy as np

from ..engine.emulators.warped import Choice
from ..store.folder import TrainedEmulator
from ..study.problem import Problem

_POOR = 0.2  # its leave-one-out error, less any noise, over the sd of the simulated outputs
_NOISY, _MOSTLY = 0.02, 0.7  # the noise's share of that sd, and of the error
_BENT = 0.5  # the log of a warp's ratio of slopes, from which it is worth naming
_KERNELS = {"rbf": "an RBF kernel", "matern52": "a Matérn 5/2 kernel"}


def emulator_lines(problem: Problem, emulators: Sequence[TrainedEmulator]) -> list[str]:
    lines = []
    for j, emulator in enumerate(emulators):
        choice, name = Choice.read(emulator.saved), problem.outputs[j].modelled
        parts = [_KERNELS[choice.kernel.family]]
        parts += ["a straight line in the parameters"] * (not choice.kernel.curve)
        parts += [f"the log of {name}"] * choice.log
        parts += (
            [f"a warped scale for {', '.join(bent)}"] if (bent := _bent(problem, choice)) else []
        )
        parts += [f"{len(choice.nodes)} runs to stand for all"] if choice.nodes else []
        lines += [
            f"Emulator's choices{f' for {name}' * problem.several}: {'; '.join(parts)}",
            f"Emulator's leave-one-out error: {_beside_sd(problem, j, emulator.loo_rmse)}",
        ]
    return lines


def emulator_notes(problem: Problem, emulators: Sequence[TrainedEmulator]) -> list[str]:
    notes = []
    for j, emulator in enumerate(emulators):
        error, sd = emulator.loo_rmse, _simulated_sd(problem, j)
        noise = problem.outputs[j].scale * Choice.read(emulator.saved).noise
        if noisy := noise > max(_NOISY * sd, _MOSTLY * error):
            notes.append(
                f"The simulator is noisy: its runs scatter by an sd of {noise:.2g} in "
                f"{problem.outputs[j].modelled} about a smooth mean, and that mean is what is "
                "calibrated. The bands include its uncertainty, which more runs would narrow. If "
                "the simulator is deterministic, it changes faster than these runs can show."
            )
        if np.sqrt(max(error**2 - noisy * noise**2, 0)) >= _POOR * sd:
            notes.append(
                f"The emulator is poor: its leave-one-out error is {_beside_sd(problem, j, error)}"
                ". The bands include its uncertainty. More simulations would narrow them."
            )
    return notes


def _bent(problem: Problem, choice: Choice) -> list[str]:
    inputs, parameters = problem.inputs, problem.parameters.names
    columns = {name: inputs.start(i) for i, name in enumerate(inputs.names)}
    columns |= {name: k - len(parameters) for k, name in enumerate(parameters)}
    return [name for name, i in columns.items() if choice.bends and abs(choice.bends[i]) > _BENT]


def _simulated_sd(problem: Problem, output: int) -> float:
    transform = problem.transform(output)
    return float(transform.unit * transform.scale(problem.runs[output].y).std())


def _beside_sd(problem: Problem, output: int, error: float) -> str:
    share, name = error / _simulated_sd(problem, output), problem.outputs[output].modelled
    return f"{error:.3g} in {name}, or {share:.1%} of the simulated sd"
