"""The surrogate transition method (Liu 2001), with a Gaussian process as the surrogate.

The process interpolates the log-density and its gradient at points that warm-up has evaluated
(Rasmussen 2003). A proposal is one step of iterated sampling importance resampling (Andrieu, Lee
and Vihola 2018), which is reversible with respect to the surrogate. Accepting it by the ratio of
density to surrogate leaves the given density invariant, however poor the surrogate is.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from demoscape.inference.algorithms.bfgs import Function, Vector
from demoscape.inference.algorithms.independence import StudentProposal, efficiency

# Of the covariance function, in standard deviations and over the root of the number of dimensions.
_LENGTHS = 0.6, 1.0, 1.7
_NUGGET, _CONSTANT_VARIANCE = 1e-4, 10.0
_MOST_EQUATIONS, _FEWEST_POINTS, _MOST_POINTS = 5000, 6, 300
_HEADROOM = 1.0  # above the highest log weight of any point that was evaluated
_LOWEST_LOG_WEIGHT = -12.0  # against the median: a point below it would only distort the rest
_DEFENSIVE = 0.6  # of the candidates' defensive parts, for tails that the process has not seen
_TAIL_STEPS, _TAIL_FALL = (3.0, 5.5, 9.0, 14.0), 7.0
_TRIALS, _EFFECTIVE_CANDIDATES, _MOST_CANDIDATES = 2000, 24, 400
_CANDIDATES_AT_ONCE = 500


@dataclass(frozen=True)
class GaussianProcess:
    """Its mean given values and gradients, under a squared-exponential covariance function."""

    points: NDArray[np.float64]
    weights: NDArray[np.float64]  # [point, its value and then its gradient]
    length: float

    def __call__(self, points: NDArray) -> Vector:
        """Not by BLAS, whose rounding depends on how many threads a process has."""
        new, old, slopes = points / self.length, self.points / self.length, self.weights[:, 1:]
        products = np.einsum("nd,dm->nm", new, np.vstack([old, slopes]).T.copy())
        near = products[:, : len(old)] - (old**2).sum(1) / 2 - (new**2).sum(1)[:, None] / 2
        terms = products[:, len(old) :] + (self.weights[:, 0] - (old * slopes).sum(1))
        return np.asarray(
            (np.exp(near) * terms).sum(1) + _CONSTANT_VARIANCE * self.weights[:, 0].sum()
        )


def _process_through(points: NDArray, observed: NDArray, length: float) -> GaussianProcess:
    """`observed` is [point, its value and then its gradient]."""
    count, size = points.shape
    covariance = np.empty((count, size + 1, count, size + 1))
    for own, point in zip(covariance, points, strict=True):
        apart = (point - points) / length
        own[0, :, 0], own[0, :, 1:], own[1:, :, 0] = 1, apart, -apart.T
        own[1:, :, 1:] = np.eye(size)[:, None] - apart.T[..., None] * apart
        own *= np.exp(-(apart**2).sum(1) / 2)[:, None]
        own[0, :, 0] += _CONSTANT_VARIANCE
    covariance = covariance.reshape(count * (size + 1), -1)
    # A point where the function is unusually steep is followed less closely.
    steepness = (observed[:, 1:] ** 2).sum(1) + 1e-6
    noise = _NUGGET * (0.1 + (steepness / np.median(steepness)) ** 2)
    covariance[np.diag_indices_from(covariance)] += np.repeat(noise, size + 1)
    scaled = observed * np.append(1, np.full(size, length))
    return GaussianProcess(
        points, np.linalg.solve(covariance, scaled.ravel()).reshape(count, -1), length
    )


def fitted_process(points: NDArray, observed: NDArray) -> GaussianProcess:
    """With the length that best predicts a third or more of the points from the others."""
    used = np.arange(len(points)) % 3 > 0
    used &= used.cumsum() <= _MOST_EQUATIONS // 2 // observed.shape[1]

    def error(length: float) -> float:
        misses = (
            _process_through(points[used], observed[used], length)(points[~used])
            - observed[~used, 0]
        )
        return float(np.mean(abs(misses - np.median(misses))))

    return _process_through(
        points, observed, min((math.sqrt(points.shape[1]) * one for one in _LENGTHS), key=error)
    )


@dataclass(frozen=True)
class Surrogate:
    """Until it is fitted it is its Student's t, and its step is an independence sampler's."""

    proposal: StudentProposal  # of the candidates
    candidates: int = 0
    # The surrogate is a standard normal density in the deviates of `frame`, times exp(`process`).
    frame: StudentProposal | None = None
    process: GaussianProcess | None = None
    log_total: float = 0.0  # of that, in the units of `proposal`
    highest: float = math.inf  # of its log over `proposal`'s, lest an error take all the proposals
    # [point, (log-density, position, gradient)]. Those of the tails are the last to be dropped.
    tails: NDArray[np.float64] | None = None
    evaluations: NDArray[np.float64] | None = None

    def _log_fitted(self, positions: NDArray) -> Vector:
        assert self.frame and self.process
        deviates = self.frame.deviates(positions)
        return self.process(deviates) - (deviates**2).sum(1) / 2 - self.log_total

    def _log_densities(self, positions: NDArray) -> tuple[Vector, Vector]:
        """The surrogate's, and the candidates'."""
        usual, defensive = self.proposal.log_parts(positions)
        proposed = np.logaddexp(usual, defensive)
        if not self.process:
            return proposed, proposed
        fitted = np.minimum(self._log_fitted(positions), proposed + self.highest)
        return np.logaddexp(fitted, defensive + math.log(_DEFENSIVE)), proposed

    def weighed(self, positions: NDArray) -> NDArray[np.float64]:
        """[position, (the surrogate's log-density, its log over the candidates', the position)]."""
        logs, proposed = self._log_densities(positions)
        return np.column_stack([logs, logs - proposed, positions])

    def refitted(self, evaluations: NDArray, rng: np.random.Generator) -> "Surrogate":
        """To its earlier evaluations and these, the latest first."""
        proposal, size = self.proposal, len(self.proposal.location)
        latest = np.vstack([evaluations, *([] if self.evaluations is None else [self.evaluations])])
        evaluations = np.vstack([*([] if self.tails is None else [self.tails]), latest])
        evaluations = evaluations[np.isfinite(evaluations[:, 0])]
        if not size or len(evaluations) < _FEWEST_POINTS:
            return self
        log_weights = evaluations[:, 0] - proposal.log_density(evaluations[:, 1 : size + 1])
        squared = (proposal.deviates(evaluations[:, 1 : size + 1]) ** 2).sum(1)
        usable = log_weights > np.median(log_weights) + _LOWEST_LOG_WEIGHT
        usable &= (squared < size + 6 * math.sqrt(2 * size)) | (
            log_weights > np.median(log_weights)
        )
        evaluations = evaluations[usable][: min(_MOST_EQUATIONS // (size + 1), _MOST_POINTS)]
        if len(evaluations) < _FEWEST_POINTS:
            return self
        logs, positions, gradients = np.split(evaluations, [1, size + 1], 1)
        points = proposal.deviates(positions)
        observed = np.column_stack(
            [logs[:, 0] + (points**2).sum(1) / 2, gradients @ proposal.root + points]
        )
        observed[:, 0] -= np.median(observed[:, 0])
        fitted = replace(
            self,
            frame=proposal,
            process=fitted_process(points, observed),
            log_total=0.0,
            evaluations=latest[:_MOST_POINTS],
        )
        known = fitted._log_fitted(positions)
        for is_last in (False, True):
            trials = proposal.draws(rng, _TRIALS)
            highest = np.max(known - proposal.log_density(positions))
            log_weights = np.minimum(
                fitted._log_fitted(trials) - proposal.log_density(trials), highest
            )
            proposal = proposal if is_last else proposal.refitted(trials, log_weights)
        log_total = float(np.logaddexp.reduce(log_weights) - math.log(_TRIALS))
        candidates = min(
            math.ceil(_EFFECTIVE_CANDIDATES / efficiency(log_weights)), _MOST_CANDIDATES
        )
        return replace(
            fitted,
            proposal=proposal,
            candidates=candidates,
            log_total=log_total,
            highest=highest - log_total + _HEADROOM,
        )


@dataclass
class Proposals:
    """One chain's, from one surrogate. Candidates for many steps are drawn and weighed at once."""

    # Rows of `Surrogate.weighed`. Each waiting one was resampled from a step's candidates by the
    # Gumbel-max trick, and has its score.
    waiting: list[tuple[float, Vector]] = field(default_factory=list)
    latest: tuple[Vector, ...] = ()  # where the chain was, and what was proposed to it

    def _draw(self, surrogate: Surrogate, rng: np.random.Generator) -> None:
        each = surrogate.candidates or 1
        steps = max(_CANDIDATES_AT_ONCE // max(each, _EFFECTIVE_CANDIDATES), 1)
        rows = surrogate.weighed(surrogate.proposal.draws(rng, steps * each))
        scores = (rows[:, 1] + rng.gumbel(size=len(rows))).reshape(steps, each)
        best = each * np.arange(steps) + scores.argmax(1)
        self.waiting = list(zip(scores.max(1), rows[best], strict=True))

    def next(
        self, surrogate: Surrogate, position: Vector, rng: np.random.Generator
    ) -> tuple[Vector, float, float]:
        """A position, which may be the same, and the surrogate's log-density there and here."""
        if not self.waiting:
            self._draw(surrogate, rng)
        known = [row for row in self.latest if (row[2:] == position).all()]
        here = known[0] if known else surrogate.weighed(position[None])[0]
        score, chosen = self.waiting.pop()
        if surrogate.process and here[1] + rng.gumbel() > score:
            chosen = here
        self.latest = here, chosen
        return chosen[2:], chosen[0], here[0]


def surrogate_about(
    function: Function, proposal: StudentProposal, starts: list[Vector]
) -> Surrogate:
    """Not yet fitted. It holds the density where chains start, and along the long tails.

    Proposals would seldom go so far, and a chain is stuck wherever the surrogate is too low.
    """
    highest, size = function(proposal.location)[0], len(proposal.location)
    rows = [
        np.concatenate([[log], at, gradient]) for at in starts for log, gradient in [function(at)]
    ]
    for direction in np.vstack([proposal.directions, -proposal.directions]) @ proposal.root.T:
        for step in _TAIL_STEPS:
            at = proposal.location + step * direction
            log_density, gradient = function(at)
            if log_density > highest - 0.4 * step**2:  # well above a normal density
                rows.append(np.concatenate([[log_density], at, gradient]))
            if not log_density > highest - min(0.4 * step**2, _TAIL_FALL):
                break
    return Surrogate(proposal, tails=np.array(rows)[: _MOST_EQUATIONS // (size + 1) // 2])
