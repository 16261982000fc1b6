"""Preconditioned L-BFGS in float32.

SciPy's L-BFGS-B takes no initial inverse Hessian, works in float64, and cannot go on with its
history once the loss has been reweighted. Synthesis needs all three.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from soundtex_core.arrays import Array
from soundtex_core.model import Problem, Verdict

HISTORY, MIN_HISTORY, HISTORY_BYTES = 12, 4, 300e6
RESCALE_EVERY = 2  # steps; it costs a product with the preconditioner
SUFFICIENT_DECREASE = 1e-4
BACKTRACKS = 6
FIRST_STEP = 0.25  # of the variables' norm


class LbfgsHistory:
    """The last few steps, each with the change of gradient that it brought.

    They are rows of two matrices, used as rings, so that the two-loop recursion (Nocedal & Wright,
    2006, algorithm 7.4) takes four matrix products and makes no temporaries. An objective may
    choose how many are kept, as its `history_size`.
    """

    def __init__(
        self, objective: Problem, variables: Array, state: dict[str, Array] | None = None
    ) -> None:
        self._objective = objective
        most = getattr(objective, "history_size", HISTORY)
        size = min(most, max(MIN_HISTORY, int(HISTORY_BYTES / (2 * variables.nbytes))))
        self._steps, self._changes = np.zeros((2, size, len(variables)), np.float32)
        self._products = np.zeros((size, size))  # [i, j] is step i times change j, if i is no newer
        self.rows: deque[int] = deque(maxlen=size)  # those in use, oldest first
        self._scale, self._count = 1.0, 0
        self.velocity = state.get("velocity") if state else None  # of an objective's `warm_up`
        if state:
            self._scale, self._count = float(state["scale"]), int(state["steps"])
            self._count -= len(state["pairs"])
            for step, change in state["pairs"]:
                self._append(step, change)

    def state(self) -> dict[str, Array]:
        """What a later run needs to go on exactly as this one would."""
        warming_up = {} if self.velocity is None else {"velocity": self.velocity}
        return warming_up | {
            "pairs": np.array([(self._steps[row], self._changes[row]) for row in self.rows]),
            "scale": np.array(self._scale),
            "steps": np.array(self._count),
        }

    def _append(self, step: Array, change: Array) -> None:
        self.rows.append(row := self._count % len(self._steps))
        self._count += 1
        self._steps[row], self._changes[row] = step, change
        self._products[: self._count, row] = self._steps[: self._count] @ change

    def update(self, step: Array, change: Array) -> None:
        """Remember a step, unless the loss curved the wrong way along it."""
        if (curvature := float(step @ change)) > 0:
            self._append(step, change)
            if len(self.rows) < 3 or self._count % RESCALE_EVERY == 0:
                self._scale = curvature / float(change @ self._objective.precondition(change))

    def direction(self, gradient: Array) -> Array:
        """Minus the gradient, times the estimate of the inverse Hessian."""
        steps, changes = self._steps[: self._count], self._changes[: self._count]
        products = self._products[: self._count, : self._count]
        alphas, factors = np.zeros((2, len(steps)))
        along = steps @ gradient
        for row in reversed(self.rows):
            alphas[row] = -(along[row] + products[row] @ alphas) / products[row, row]
        vector = self._objective.precondition(alphas.astype(np.float32) @ changes + gradient)
        vector *= np.float32(-self._scale)
        along = changes @ vector
        for row in self.rows:
            beta = (along[row] + factors @ products[:, row]) / products[row, row]
            factors[row] = alphas[row] - beta
        vector += factors.astype(np.float32) @ steps
        return vector


def descend(
    objective: Problem,
    variables: Array,
    done: int = 0,
    history: LbfgsHistory | None = None,
    *,
    near: bool = False,
) -> Iterator[Array]:
    """Yield the variables after each iteration, from number `done` until the objective is met.

    From a start that is `near`, the first step is as long as would take the loss to 0.
    An objective may have a `warm_up`, which takes the first iterations by momentum.
    """
    history = history or LbfgsHistory(objective, variables)
    if warm_up := getattr(objective, "warm_up", None):
        velocity = history.velocity if done else np.zeros_like(variables)
        while velocity is not None and done < warm_up.iterations:
            variables, velocity = warm_up.iterate(done, variables, velocity)
            history.velocity, done = velocity, done + 1
            yield variables
    loss, gradient = objective.evaluate(variables)
    stalled = False
    for iteration in range(done, objective.max_iterations):
        verdict = objective.review(iteration, stalled)
        if verdict is Verdict.DONE:
            return
        if verdict is Verdict.LOSS_CHANGED:
            loss, gradient = objective.evaluate(variables)

        direction = history.direction(gradient)
        first_step = not history.rows
        if first_step and direction.any():
            size = float(FIRST_STEP * np.linalg.norm(variables) / np.linalg.norm(direction))
            direction *= (
                min(size, loss / max(-float(gradient @ direction), 1e-38)) if near else size
            )
        found = _line_search(objective, variables, direction, loss, float(gradient @ direction))
        stalled = found is None and first_step
        if found is None:
            if verdict is not Verdict.REWEIGHTED:
                history.rows.clear()
            loss, gradient = objective.evaluate(variables)
        else:
            moved, loss, new_gradient = found
            if verdict is not Verdict.REWEIGHTED:  # or the two gradients are of different losses
                history.update(moved - variables, new_gradient - gradient)
            variables, gradient = moved, new_gradient
        yield variables


@dataclass(frozen=True)
class _Unpreconditioned:
    evaluate: Callable[[Array], tuple[float, Array]]
    max_iterations: int

    def precondition(self, vector: Array) -> Array:
        return vector

    def review(self, iteration: int, stalled: bool) -> Verdict:
        return Verdict.DONE if stalled else Verdict.CONTINUE


def minimise(evaluate: Callable[[Array], tuple[float, Array]], start: Array, steps: int) -> Array:
    """A few steps on a loss whose least is about 0."""
    best = start
    for variables in descend(_Unpreconditioned(evaluate, steps), start, near=True):
        best = variables
    return best


def _line_search(
    objective: Problem, variables: Array, direction: Array, loss: float, slope: float
) -> tuple[Array, float, Array] | None:
    """Backtrack along a parabola until the loss has fallen enough."""
    if not slope < 0:
        return None
    size = 1.0
    for _ in range(BACKTRACKS):
        moved = variables + size * direction
        with np.errstate(over="ignore", invalid="ignore"):  # such a step is too long, and fails
            new_loss, gradient = objective.evaluate(moved)
        if new_loss < loss + SUFFICIENT_DECREASE * size * slope and np.isfinite(gradient).all():
            return moved, new_loss, gradient
        excess = new_loss - loss - size * slope
        size *= min(max(-slope * size / (2 * excess), 0.1), 0.5) if 0 < excess < np.inf else 0.1
    return None
