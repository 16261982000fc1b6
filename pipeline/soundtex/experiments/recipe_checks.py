"""The checks that a recipe's fields go together, and the naming of where a mistake is."""

from collections.abc import Iterator
from contextlib import contextmanager

from soundtex import limits
from soundtex.errors import OptionError, SoundtexError, shortened, suggest_name
from soundtex.experiments.conditions import Condition
from soundtex.experiments.workflow import MAX_SLIDERS, Workflow
from soundtex_core.fields import refuse
from soundtex_core.model import classes

NEED_SYNTHESES = ("convergence", "measures", "similarity")
NEED_LONG_STIMULI = ("measures", "similarity", "cochleagrams", "spectrograms", "statistics")


@contextmanager
def errors_in(where: str) -> Iterator[None]:
    """Say in which file, table or condition a mistake is."""
    try:
        yield
    except SoundtexError as error:
        raise OptionError(f"{where}: {shortened(str(error), 600)}") from error


def check_workflow(workflow: Workflow) -> None:
    """Refuse fields that are each valid, but do not go together."""
    fields, procedure, names = workflow.fields, workflow.procedure, workflow.conditions
    for name, condition in workflow.conditions.items():
        with errors_in(f"condition {name}"):
            _check_condition(workflow, condition)
    if procedure and procedure.reference and procedure.reference not in names:
        refuse("reference", f"names no condition: {suggest_name(procedure.reference, names)}")
    scored = [name for name, condition in names.items() if condition.fields.scored]
    if procedure and not any(name != procedure.reference for name in scored):
        refuse("test", "has no condition to score")
    if workflow.test_kind == "hidden-reference" and len(scored) > MAX_SLIDERS:
        refuse("conditions", f"must be up to {MAX_SLIDERS} in a test with sliders")
    if workflow.test_kind == "choice" and not any(c.fields.against for c in names.values()):
        refuse("against", "is in no condition, and a choice needs it")
    declared = [statistic.name for statistic in workflow.analysis_model.statistics]
    for name in fields.statistics:
        if name not in declared:
            suggestion = suggest_name(name, declared)
            refuse("statistics", f"has {name!r}, which the model lacks: {suggestion}")
    needs = {
        **dict.fromkeys(("listener", "listener-by-ear"), (procedure, "a table [test]")),
        "training": (workflow.trains_a_network, "a condition with training_steps"),
        **dict.fromkeys(
            ("listener-by-sound", "listener-by-tonality"),
            (workflow.test_kind == "hidden-reference", "a test with a hidden reference"),
        ),
        "spectrograms": (names, "a condition"),
        "cochleagrams": (names, "a condition"),
        "statistics": (names and fields.statistics, "a condition, and the field statistics"),
        "maps": (fields.statistics, "the field statistics"),
        **dict.fromkeys(NEED_SYNTHESES, (workflow.syntheses, "a condition that is a synthesis")),
    }
    for analysis, (present, what) in needs.items():
        if analysis in fields.analyses and not present:
            refuse("analyses", f"has {analysis}, which needs {what}")
    for analysis in NEED_LONG_STIMULI if workflow.has_short_stimuli else ():
        if analysis in fields.analyses:
            refuse("analyses", f"has {analysis}, which needs stimuli of {limits.MIN_SECONDS} s")


def _check_condition(workflow: Workflow, condition: Condition) -> None:
    written, procedure = condition.fields, workflow.procedure
    known, cut_to = classes(workflow.analysis_model), condition.stimulus_format.seconds
    if written.farthest is not None and written.farthest not in known:
        refuse("farthest", f"names no class: {suggest_name(written.farthest, known)}")
    if written.has_seeds and written.scored and condition.seconds < (cut_to or 0):
        refuse("seconds", f"is {condition.seconds:g}, which is shorter than a stimulus")
    if written.kind == "modulated-noise" and procedure and procedure.kind != "odd-one-out":
        refuse("kind", "has no original and no name, so it suits only an odd one out")
    if written.pair and workflow.test_kind != "odd-one-out":
        refuse("pair", "is only for an odd one out")
    if written.pair == "seeds" and (written.kind == "original" or len(condition.seeds) == 1):
        refuse("pair", "is seeds, which needs two or more: give the condition seeds = 2")
    if written.scored and len(workflow.parts(written.name)) > 1 and not cut_to:
        refuse("seconds", "is missing from [stimuli], and an odd one out needs two excerpts")
    if written.hold and written.start:
        start, end = workflow.conditions[written.start], max(end for _, end in written.hold)
        if start.fields.has_seeds and end > start.seconds:
            refuse("hold", f"goes on to {end:g} s, and {written.start} has only {start.seconds:g}")
