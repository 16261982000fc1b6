"""The small version of a workflow that `--quick` runs, to try a recipe out."""

from dataclasses import replace
from typing import Any

from soundtex import limits
from soundtex.experiments.conditions import Condition
from soundtex.experiments.workflow import Workflow
from soundtex_core import presets
from soundtex_core.auditory.excerpts import SHORTEST_SECONDS

QUICK_SHARE = 0.25  # of every length, under --quick
QUICK_SEEDS, QUICK_TRAINING_STEPS = 2, 2  # at most, under --quick


def shrunk(workflow: Workflow) -> Workflow:
    """Shorten every sound and reduce every model, for `--quick`.

    Such short sounds seldom converge, so they are kept, or there would be nothing to try out.
    """
    fields = workflow.fields
    return replace(
        workflow,
        fields=replace(
            fields, measured_seconds=_shorter(fields.measured_seconds), keep_unconverged=True
        ),
        conditions={name: _reduced(condition) for name, condition in workflow.conditions.items()},
        quick=True,
    )


def _shorter(seconds: float | None, minimum: float = 1.0) -> Any:
    return seconds and min(seconds, max(seconds * QUICK_SHARE, minimum))


def _reduced(condition: Condition) -> Condition:
    fields, options, edit = condition.fields, condition.synthesis, condition.edit
    seconds, stimuli = _shorter(condition.seconds), condition.stimulus_format
    if options:
        # A statistic that is named must still exist, so such a network keeps all its shapes.
        model = presets.reduced(
            options.model, keep_shapes=bool(fields.impose or fields.omit or fields.only)
        )
        options = replace(options, model=model, seconds=seconds)
    if edit:
        hold = tuple((begin * QUICK_SHARE, end * QUICK_SHARE) for begin, end in edit.hold)
        edit = replace(edit, hold=hold)
    durations = tuple(_shorter(each, SHORTEST_SECONDS) for each in fields.durations or ())
    steps = fields.training_steps and min(fields.training_steps, QUICK_TRAINING_STEPS)
    return replace(
        condition,
        fields=replace(fields, durations=durations or None, training_steps=steps),
        seconds=seconds,
        seeds=condition.seeds[:QUICK_SEEDS],
        stimulus_format=replace(
            stimuli,
            seconds=_shorter(stimuli.seconds, limits.MIN_SECONDS),
            ramp_seconds=stimuli.ramp_seconds * QUICK_SHARE,
        ),
        synthesis=options,
        edit=edit,
    )
