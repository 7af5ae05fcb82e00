"""What an emulator chose and how good it is, in sentences."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..engine.emulators.warped import Choice
from ..engine.linalg import Array, Mask
from ..store.folder import TrainedEmulator
from ..study.assembly.advice import LINEAR_OVER_DECADES, beyond_simulations
from ..study.assembly.values import CONTRADICTED
from ..study.emulated import restored
from ..study.problem import Problem

_POOR = 0.2  # its leave-one-out error, less any noise, over the sd of the simulated outputs
_NOISY, _MOSTLY = 0.02, 0.7  # the noise's share of that sd, and of the error
_TO_SEE_NOISE = 8  # runs for each input and parameter. With fewer, any wiggle passes for it.
_BENT = 0.5  # the log of a warp's ratio of slopes, from which it is worth naming
_BLOCK = 200  # inputs whose errors are found together, at a cost that grows with their square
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
    # A fault in the table would pass for noise, or for too few runs.
    causes = {
        CONTRADICTED: "the runs that the others contradict",
        LINEAR_OVER_DECADES: "the linear scale",
    }
    cause = next((v for k, v in causes.items() if any(k in note for note in problem.notes)), None)
    for j, emulator in enumerate(emulators):
        error, sd = emulator.loo_rmse, _simulated_sd(problem, j)
        noise = problem.outputs[j].scale * Choice.read(emulator.saved).noise
        if cause:
            text = (
                f"Until you mend {cause}, the emulator's error is {_beside_sd(problem, j, error)}."
            )
            notes += [text] * (error > _NOISY * sd)
            continue
        runs, observed = problem.runs[j], problem.observations.x[problem.observations.output == j]
        in_doubt = partial(_in_doubt, problem, j, emulator, observed)
        notes += beyond_simulations(problem.inputs, observed, runs, in_doubt)
        enough = len(runs.y) >= _TO_SEE_NOISE * (np.isfinite(runs.x[0]).sum() + runs.theta.shape[1])
        if noisy := enough and noise > max(_NOISY * sd, _MOSTLY * error):
            notes.append(
                f"The simulator is noisy: its runs scatter by an sd of {noise:.2g} in "
                f"{problem.outputs[j].modelled} about a smooth mean, and that mean is what is "
                "calibrated. The bands include its uncertainty, which more runs would narrow. If "
                "the simulator is deterministic, it changes faster than these runs can show."
            )
        if np.sqrt(max(error**2 - noisy * noise**2, 0)) >= _POOR * sd:
            notes.append(
                f"The emulator is poor: its leave-one-out error is {_beside_sd(problem, j, error)}"
                f". {len(runs.y)} runs are too few for a simulator that changes so quickly"
                f"{', or that scatters so' * (not enough)}. The bands include that. "
                "`design --from` or `simulate --rounds` adds runs where they matter."
            )
    return notes


def _in_doubt(
    problem: Problem, output: int, trained: TrainedEmulator, x: Array, rows: Mask
) -> Mask:
    """At which of these inputs the emulator's sd is great, and twice what its runs suggest."""
    inputs = np.nan_to_num(problem.inputs.encode(x[rows]))
    theta = problem.parameters.scale(problem.runs[output].theta).mean(axis=0)
    emulator, variances = restored(problem, output, trained.kind, trained.saved), []
    for block in np.array_split(inputs, len(inputs) // _BLOCK + 1):
        _, covariance = emulator.at(block).moments(np.tile(theta, (1, len(block), 1)))
        assert covariance is not None
        variances.append(covariance[0].diagonal().copy())
    limit = max(2 * trained.loo_rmse, _NOISY * _simulated_sd(problem, output))
    doubted = rows.copy()
    doubted[rows] = np.concatenate(variances) > (limit / problem.outputs[output].scale) ** 2
    return doubted


def _bent(problem: Problem, choice: Choice) -> list[str]:
    inputs, parameters = problem.inputs, problem.parameters.names
    columns = {name: inputs.start(i) for i, name in enumerate(inputs.names)}
    columns |= {name: k - len(parameters) for k, name in enumerate(parameters)}
    return [name for name, i in columns.items() if choice.bends and abs(choice.bends[i]) > _BENT]


def _simulated_sd(problem: Problem, output: int) -> float:
    transform = problem.transform(output)
    return float(transform.unit * transform.scale(problem.runs[output].y).std())


def _beside_sd(problem: Problem, output: int, error: float) -> str:
    share = error / _simulated_sd(problem, output)
    label = problem.modelled(problem.outputs[output].name)
    return f"{label.amount(f'{error:.3g}')} in {label.text}, or {share:.1%} of the simulated sd"
