"""Which departures from the stated noise the observations call for.

Causes pass for each other: a spread that grows looks like wild values, and curves that differ as
wholes look like errors that run together. So they compete. Each is added to the noise in turn, the
most telling first, and is reported only if it is still needed beside the rest.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.special import logsumexp

from ...engine.emulators.simulator import Simulator
from ...engine.linalg import Array, Indices
from ...study.assembly.censoring import piles
from ...study.problem import Problem, rounded
from .curves import Curves, find_curves
from .finding import Check, Finding
from .noise import Departures, Noise
from .regression import Odds, Regression, Scan
from .trend import robust_trend

_PARTS: tuple[Check, ...] = ("specimens", "correlated", "spread")
_TELLING = np.log(20)  # a Bayes factor that is strong evidence (Kass and Raftery 1995)
_WILD = Odds(np.log(0.25), np.log(0.2))
_STUDENT = Odds(0.0, 0.0)  # under which wild values are expected
_SAMPLED = 3  # blocks on which kinds of noise are compared. Wild values are sought in all.
_LEAST_VALUES = 4
_FINEST = 3e-4  # of the output's scale. Smaller errors may be the simulator's own.
_MOST_NAMED = 50


def diagnose(
    problem: Problem, simulator: Simulator, start: Array, student: bool, along: str | None
) -> list[Finding]:
    """`start` are scaled parameters that fit roughly. The last two are what the study states."""
    observed, found = problem.observations, []
    if len(usable := measured(problem)) < _LEAST_VALUES:
        return []
    with np.errstate(all="ignore"):
        trend, slopes = robust_trend(problem, simulator, start, usable)
    # A curve that starts from exactly 0, as the simulator's does, has no noise there.
    exact = (observed.y == 0) & (np.abs(trend) < 10 * _FINEST)
    usable = usable[(np.isfinite(trend) & ~exact)[usable]]
    for j in range(len(problem.outputs)):
        if len(rows := usable[observed.output[usable] == j]) >= _LEAST_VALUES:
            data = _departures(problem, rows, trend[rows], slopes[rows], along)
            found += _Diagnosis(problem, rows, data, student, along).findings()
    return found


def measured(problem: Problem) -> Indices:
    """The values that are not limits, and are not in a floor or a ceiling that may be one."""
    observed = problem.observations
    kept = np.ones(len(observed.y), bool) if observed.censored is None else observed.censored == 0
    for j in range(len(problem.outputs)):
        own = kept & (observed.output == j)
        kept &= ~(own & np.isin(observed.y, list(piles(observed.y[own]).values())))
    return np.flatnonzero(kept)


def of_curves(check: Check, output: int, curves: Curves | None) -> Finding:
    if curves is None:
        return Finding(check, output)
    return Finding(check, output, curves.along, curves.total, curves.repeated, curves.specimen)


def _departures(
    problem: Problem, rows: Indices, trend: Array, slopes: Array, along: str | None
) -> Departures:
    observed, j = problem.observations, problem.observations.output[rows[0]]
    output, transform = problem.outputs[j], problem.transform(j)
    curves = find_curves(problem, rows, along)
    size, sd, covariance = np.abs(transform.unscale(trend)), np.ones(len(rows)), None
    power = -1 if output.log else 1
    if output.known_noise and observed.noise_sd is not None:
        sd = observed.noise_sd[rows] * np.exp(transform.log_stretch(observed.y[rows]))
        power = int(not np.ptp(observed.noise_sd[rows]))
    if observed.covariance is not None:
        stretch = sd / np.sqrt(observed.covariance.diagonal()[rows])
        covariance, power = observed.covariance[np.ix_(rows, rows)] * np.outer(stretch, stretch), 0
    specimen = (curves and curves.number) if observed.specimen is None else observed.specimen[rows]
    return Departures(
        points=problem.inputs.encode(observed.x[rows]),
        y=transform.scale(observed.y[rows]) - trend,
        gain=np.ones(len(rows)) if output.log else trend / (np.sqrt(np.mean(trend**2)) or 1),
        slopes=slopes,
        size=size / (size.max() or 1),
        power=power,
        sd=sd,
        covariance=covariance,
        curves=curves,
        specimen=specimen,
    )


class _Diagnosis:
    """Of one output."""

    def __init__(
        self, problem: Problem, rows: Indices, data: Departures, student: bool, along: str | None
    ) -> None:
        self.problem, self.rows, self.data, self.student = problem, rows, data, student
        self.output = int(problem.observations.output[rows[0]])
        self.stated = {"specimens": bool(problem.specimens), "correlated": along is not None}
        self.blocks = [each for each in data.blocks() if len(each) >= _LEAST_VALUES]
        count = min(_SAMPLED, len(self.blocks))
        self.sample = np.linspace(0, len(self.blocks) - 1, count).astype(int).tolist()
        # Many outputs, and many blocks, are many chances of a false alarm.
        self.telling = _TELLING + np.log(len(problem.outputs))
        chances = np.log(len(problem.outputs) * max(len(self.blocks), 1))
        self.odds = _STUDENT if student else _WILD._replace(first=_WILD.first - chances)
        self.resolution = self._resolution()
        self._sampled = {k: self._regression(k) for k in self.sample}
        self._scan = cache(self._scanned)

    def findings(self) -> list[Finding]:
        noise, curves = self._select(), self.data.curves
        needed = self._needed(noise)
        # With one curve at each condition, what sets it apart may as well be the discrepancy.
        needed = [part for part in needed if part != "specimens" or (curves and curves.repeated)]
        spread = Finding("spread", self.output, reaches_zero=bool(self.data.gain.min() <= 0))
        found = [spread if k == "spread" else of_curves(k, self.output, curves) for k in needed]
        return found if self.student else self._wild(noise) + found

    def _select(self) -> Noise:
        """A part that helps at all is kept, so that nothing else is blamed for it."""
        noise, left = Noise(), [part for part in _PARTS if self._options(part)]
        while left:
            tried = {part: self._gain(noise, part) for part in left}
            # What the study states comes first.
            part = max(left, key=lambda each: (self.stated.get(each, False), tried[each][0]))
            noise = tried[part][1] if tried[part][0] > 0 else noise
            left.remove(part)
        for part in _PARTS:  # the first were sized while they stood in for the later ones
            noise = self._gain(noise, part)[1] if getattr(noise, part) else noise
        return noise

    def _needed(self, noise: Noise) -> list[Check]:
        """The weakest go one at a time, since two parts may each make the other needless."""
        parts = [part for part in _PARTS if getattr(noise, part) and not self.stated.get(part)]
        while parts:
            gains = {part: self._gain(noise, part)[0] for part in parts}
            if gains[weakest := min(parts, key=gains.__getitem__)] > self.telling:
                break
            parts.remove(weakest)
            noise = noise.having(weakest, None)
        return parts

    def _options(self, part: str) -> list:
        if part == "correlated" and self.data.covariance is not None:
            return []
        return self.data.options(part, self.stated.get(part, False))

    def _gain(self, noise: Noise, part: str) -> tuple[float, Noise]:
        """The log Bayes factor for that part, given the others, and the noise at its best."""
        without, *tried = (noise.having(part, v) for v in [None, *self._options(part)])
        logs = [self._log_evidence(each) - self._log_evidence(without) for each in tried]
        return float(logsumexp(logs, b=1 / len(logs))), tried[int(np.argmax(logs))]

    def _log_evidence(self, noise: Noise) -> float:
        return sum(self._scan(noise, k).log_evidence for k in self.sample)

    def _regression(self, block: int) -> Regression:
        data, rows = self.data, self.blocks[block]
        return Regression(data.points[rows], data.y[rows], data.slopes[rows], self.resolution)

    def _scanned(self, noise: Noise, block: int, least_sd: float = 0) -> Scan:
        regression = self._sampled.get(block) or self._regression(block)
        covariance = self.data.covariance_under(noise, self.blocks[block])
        return regression.scan(covariance, self.odds, least_sd)

    def _resolution(self) -> float:
        """Where values tie, they were rounded, and one step away from the rest is not wild."""
        y = self.problem.transform(self.output).scale(self.problem.observations.y[self.rows])
        steps = np.diff(np.sort(y))
        rounded_off = (steps == 0).any() and (steps > 0).any()
        step = min(steps[steps > 0].min(), 1) if rounded_off else 0
        return float(max(_FINEST, step / np.sqrt(12)))

    def _wild(self, noise: Noise) -> list[Finding]:
        """A value within reach of its stated sd is not wild, however well the others agree."""
        scan: Callable[[Noise, int], Scan] = self._scan
        if self.problem.outputs[self.output].known_noise:
            scan = partial(self._scanned, least_sd=1)
        scans = [(block, scan(noise, k)) for k, block in enumerate(self.blocks)]
        pairs = [p for b, s in scans for p in zip(self.rows[b[s.wild]], s.errors, strict=True)]
        observed, transform = self.problem.observations, self.problem.transform(self.output)
        values = []
        for row, error in sorted(pairs, key=lambda pair: -abs(pair[1]))[:_MOST_NAMED]:
            expected = float(transform.unscale(transform.scale(observed.y[row]) - error))
            values.append((int(observed.site[row]), float(observed.y[row]), rounded(expected, 4)))
        return [Finding("wild", self.output, count=len(pairs), values=values)] * bool(pairs)
