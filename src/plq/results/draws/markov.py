"""A Markov chain that leaves a posterior as it is.

A transition draws the mixtures' variances (a Gibbs step), and then moves the whole signal at once
by Hamiltonian Monte Carlo. The velocity comes from the simulation smoother. The Gaussian's part of
the motion is exact, and a quarter turn of it is an independent draw. What the curved factors add
comes as kicks along the way, and Metropolis's test makes up for the error of that.
"""

import math

import numpy as np

from plq.arrays import Array
from plq.results.draws.target import Target
from plq.results.draws.walls import Walls
from plq.solver.interruption import stop_if_interrupted

_QUARTER_TURN = math.pi / 2
#: The transitions after which the parabolas are fitted again. A last window tunes the step alone.
_WINDOWS, _LAST_WINDOW = (20, 25, 40), 40
_ACCEPTANCE = 0.75
#: These keep a transition's time linear in the length. Past them it moves less far.
_MOST_KICKS, _USUAL_WORK, _MOST_BOUNCES = 48, 4000, 20_000
#: The length of a move varies by this share, so that no direction returns to where it began.
_JITTER = 0.3


class MarkovChain:
    """Starts at the estimate and warms up. After that nothing adapts, so the chain is valid."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._target, self._rng, self.point = target, rng, np.zeros(target.size)
        self._walls = Walls(target.walls, target.wall_values, target.residuals)
        self._step, self._time = _QUARTER_TURN / 2, _QUARTER_TURN
        self._renew_gaussian()
        for length in _WINDOWS:
            mean, deviation = self._tune(length)
            for factor in target.curved:
                factor.fit_parabola(mean[factor.where], deviation[factor.where])
            self._renew_gaussian()
        self._tune(_LAST_WINDOW)

    def _renew_gaussian(self) -> None:
        self._gaussian = self._target.gaussian(self.point, self._rng)
        self._walls.use(self._gaussian)

    def _tune(self, length: int) -> tuple[Array, Array]:
        """Adapt the step and the time of a move. Return the points' mean and deviation."""
        mean, squares = np.zeros((2, self._target.size))
        steps = []
        for count in range(1, length + 1):
            self._walls.work, rate = 0, 2 / math.sqrt(count + 3)
            self._step *= math.exp(rate * (self.advance(is_warming=True) - _ACCEPTANCE))
            self._step = min(self._step, 2 * _QUARTER_TURN)
            steps.append(self._step)
            room = min(_USUAL_WORK / max(self._walls.work, 1), 2.0)
            self._time = min(self._time * room ** (rate / 2), _QUARTER_TURN)
            change = self.point - mean
            mean += change / count
            squares += change * (self.point - mean)
        self._step = float(np.median(steps[length // 3 :]))  # the last one is mostly noise
        return mean, np.sqrt(np.maximum(squares, 0.0) / length)

    def advance(self, is_warming: bool = False) -> float:
        """Make one transition, and return the chance with which its move was taken."""
        stop_if_interrupted()
        target, rng = self._target, self._rng
        if target.mixtures:
            self._renew_gaussian()
        velocity = self._gaussian.deviation(rng)
        if not (target.curved or target.wall_values.size):
            self.point = self._gaussian.mean + velocity
            return 1.0
        with np.errstate(over="ignore", invalid="ignore"):  # a move that diverges is refused
            point, error, has_arrived = self._move(velocity)
        # The estimate lies in a corner of the walls, and any way out of it will do.
        is_usable = math.isfinite(error) and (has_arrived or is_warming)
        chance = math.exp(-max(error, 0.0)) if is_usable else 0.0
        if rng.random() < chance:
            self.point = point
        return chance

    def _move(self, velocity: Array) -> tuple[Array, float, bool]:
        """Return where a move ends, its gain of energy, and whether it went all the way."""
        target, point, stretch = self._target, self.point, self._rng.uniform(-_JITTER, _JITTER) + 1
        self._walls.bounces_left = _MOST_BOUNCES
        if not target.curved:
            point, _, has_arrived = self._walls.turn(point, velocity, stretch * self._time)
            return point, 0.0, has_arrived
        count = min(math.ceil(self._time / self._step), _MOST_KICKS)
        step, error = stretch * min(self._time / count, self._step), -target.excess(point)
        for turn in range(count + 1):
            time = step if 0 < turn < count else step / 2
            point, velocity, has_arrived = self._walls.turn(point, velocity, time)
            if turn == count or not has_arrived:
                break
            force = step * target.excess_gradient(point)
            if not np.isfinite(force @ force):
                return point, math.inf, False
            kick = self._gaussian.response(force)
            error -= float(force @ (velocity + kick / 2)[: len(force)])
            velocity = velocity + kick
        return point, error + target.excess(point), has_arrived
