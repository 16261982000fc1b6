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
    """The last few steps, each with the change of gradient that it brought."""

    def __init__(
        self, objective: Problem, variables: Array, state: dict[str, Array] | None = None
    ) -> None:
        self.objective = objective
        history = min(HISTORY, max(MIN_HISTORY, int(HISTORY_BYTES / (2 * variables.nbytes))))
        self.pairs: deque[tuple[Array, Array, float]] = deque(maxlen=history)
        self.scale, self.steps = 1.0, 0
        if state:
            self.pairs.extend(
                (step, change, float(step @ change)) for step, change in state["pairs"]
            )
            self.scale, self.steps = float(state["scale"]), int(state["steps"])

    def state(self) -> dict[str, Array]:
        """With which a later run goes on exactly as this one would."""
        pairs = [(step, change) for step, change, _ in self.pairs]
        return {
            "pairs": np.array(pairs),
            "scale": np.array(self.scale),
            "steps": np.array(self.steps),
        }

    def update(self, step: Array, change: Array) -> None:
        curvature = float(step @ change)
        if curvature > 0:
            self.pairs.append((step, change, curvature))
            self.steps += 1
            if len(self.pairs) < 3 or self.steps % RESCALE_EVERY == 0:
                self.scale = curvature / float(change @ self.objective.precondition(change))

    def direction(self, gradient: Array) -> Array:
        """The two-loop recursion."""
        vector, alphas = -gradient, []
        for step, change, curvature in reversed(self.pairs):
            alphas.append(float(step @ vector) / curvature)
            vector -= alphas[-1] * change
        vector = self.objective.precondition(vector) * np.float32(self.scale)
        for step, change, curvature in self.pairs:
            vector += (alphas.pop() - float(change @ vector) / curvature) * step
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
    """
    history = history or LbfgsHistory(objective, variables)
    loss, gradient = objective.evaluate(variables)
    stalled = False
    for iteration in range(done, objective.max_iterations):
        verdict = objective.review(iteration, stalled)
        if verdict is Verdict.DONE:
            return
        if verdict is Verdict.LOSS_CHANGED:
            loss, gradient = objective.evaluate(variables)

        direction = history.direction(gradient)
        first_step = not history.pairs
        if first_step and direction.any():
            size = float(FIRST_STEP * np.linalg.norm(variables) / np.linalg.norm(direction))
            direction *= (
                min(size, loss / max(-float(gradient @ direction), 1e-38)) if near else size
            )
        found = _line_search(objective, variables, direction, loss, float(gradient @ direction))
        stalled = found is None and first_step
        if found is None:
            history.pairs.clear()
            loss, gradient = objective.evaluate(variables)
        else:
            moved, loss, new_gradient = found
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
    last = deque(descend(_Unpreconditioned(evaluate, steps), start, near=True), maxlen=1)
    return last[0] if last else start


def _line_search(
    objective: Problem, variables: Array, direction: Array, loss: float, slope: float
) -> tuple[Array, float, Array] | None:
    """Backtrack along a parabola until the loss has fallen enough."""
    if not slope < 0:
        return None
    size = 1.0
    for _ in range(BACKTRACKS):
        moved = variables + size * direction
        new_loss, gradient = objective.evaluate(moved)
        if new_loss < loss + SUFFICIENT_DECREASE * size * slope and np.isfinite(gradient).all():
            return moved, new_loss, gradient
        excess = new_loss - loss - size * slope
        size *= min(max(-slope * size / (2 * excess), 0.1), 0.5) if 0 < excess < np.inf else 0.1
    return None
