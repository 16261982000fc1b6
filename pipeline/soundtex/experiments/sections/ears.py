"""The section that compares models fairly: the model listener, hearing through each in turn."""

from functools import partial

import pandas as pd

from soundtex.experiments.page import NotEnoughDataError, Section
from soundtex.experiments.run_data import RunData
from soundtex.experiments.sections.listener import MODEL_HEADING, means_in_words, model_judgements
from soundtex.figures.conditions import draw_groups
from soundtex.listening import scoring
from soundtex.listening.model_listener import hearing_model
from soundtex_core.model import StatisticsModel

OWN = "the recipe's model"


def listener_by_ear(data: RunData) -> Section:
    """Take the test again through each condition's model, as a listener favours its own."""
    ears = {data.for_stimuli(hearing_model(data.workflow.analysis_model)): OWN}
    for name, options in data.workflow.syntheses.items():
        if isinstance(options.model, StatisticsModel):
            ears.setdefault(data.for_stimuli(hearing_model(options.model)), data.titles[name])
    if len(ears) < 2:
        raise NotEnoughDataError("every condition has the recipe's own model")
    summaries, text = {}, ""
    for ear, title in ears.items():
        judgements = model_judgements(data, ear)
        summary = scoring.summary(judgements)
        summaries[title] = summary = summary[summary["sounds"] == scoring.ALL]
        if title != OWN:
            text += f" Through {title}:{means_in_words(summary)}"
    table = pd.concat(summaries, names=["ear"]).reset_index(level=0)
    means = table.pivot_table("mean", "title", "ear", sort=False).rename_axis("condition")
    heading, limits = f"{MODEL_HEADING}: the ear that it hears through", judgements.design.limits
    return Section(
        "The model listener, by its ear",
        f"{MODEL_HEADING}, with other ears.{text}",
        "A listener that hears through one model's statistics favours that model's syntheses. So a "
        "preference says something of the sounds only if it holds under the rival's ear too. Every "
        "ear has the units and the internal noise that were set for the default one.",
        {"model-scores-by-ear": partial(draw_groups, table, "ear", heading, limits)},
        {"model-scores-by-ear": table},
        (means.round(2).reset_index(),),
    )
