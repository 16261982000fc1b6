"""The section about a listening test's result: the model listener's, or people's."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from soundtex.experiments.page import NotEnoughDataError, Section, by_condition, format_values
from soundtex.experiments.run_data import RunData
from soundtex.figures.conditions import draw_boxes, draw_by_sound, draw_scores
from soundtex.listening import model_listener as listener
from soundtex.listening import scoring
from soundtex.listening.design import Design, make_trials
from soundtex.listening.scoring import Judgements

CAUTION = (
    "These are a model's results, not people's. It hears through the very statistics that the "
    "synthesis imposes, so it favours the full model."
)
CLASSIFIER = (
    "It is a logistic regression, trained on originals and never on the recording that it judges, "
    "and it picks the likeliest of the names on offer."
)
DISTANCE_METHOD = (
    "Its distance is each statistic's relative error, averaged in each class and then across them."
)
NO_CLASSIFIER = (
    "A classifier needs two labels that each have two recordings or more, and this corpus lacks "
    "them. So the score is the distance to the original, where lower is better."
)
TESTS = (
    "p_chance is a t-test against chance, and p_sign a sign test. p_versus is a paired t-test, or "
    "Wilcoxon's for ranks. Each column is corrected by Bonferroni."
)
RELATIVE = (
    "Lower is better. It compares conditions, and does not rank sounds by realism: those nearest "
    "to noise have the smallest statistics, and so the largest relative errors."
)
MARGINS = "Having no noise, it seldom wavers, so a second figure shows by how much it prefers."
MODEL_HEADING = "Model listener, not people"
MAX_LABELS = 12


def model_listener(data: RunData) -> Section:
    """Let the model take the recipe's test, and score it as people would be scored."""
    design = data.design
    assert design
    if data.stimuli.empty:
        raise NotEnoughDataError("every stimulus was left out")
    measure, method, table = _take_test(data, design)
    if table.empty:
        raise NotEnoughDataError("no trial has all its stimuli")
    judgements = Judgements("model", measure, design, table, data.farthest)
    section = scores_section(judgements)
    if "margin" in table:
        section, method = _with_margins(section, judgements), f"{method} {MARGINS}"
    return replace(section, method=f"{CAUTION} {method} {section.method}")


def _with_margins(section: Section, judgements: Judgements) -> Section:
    """Add to a choice's section by how much the model preferred what it chose."""
    table = judgements.table.assign(value=judgements.table["margin"], chance=np.nan)
    margins, name = replace(judgements, measure=listener.MARGIN, table=table), "model-margins"
    summary = scoring.summary(margins)
    return replace(
        section,
        result=f"{section.result} Its {listener.MARGIN}:{_means_in_words(summary)}",
        figures={**section.figures, name: _figure(margins, summary, MODEL_HEADING)},
        tables={**section.tables, name: summary},
    )


def _means_in_words(summary: pd.DataFrame) -> str:
    return "".join(
        ("" if sounds == scoring.ALL else f" The {sounds}:")
        + f" {format_values(rows.set_index('title')['mean'], '{:.2f}')}."
        for sounds, rows in summary.groupby("sounds", sort=False)
    )


def _take_test(data: RunData, design: Design) -> tuple[str, str, pd.DataFrame]:
    """Return the name of what the model's values are, its method in words, and its judgements."""
    model, stimuli, kind = data.workflow.analysis_model, data.stimuli, design.procedure.kind
    originals, presented = data.original_statistics, data.stimulus_statistics
    if kind == "identification":
        table = listener.identify(model, design, data.sounds.table, originals, presented, stimuli)
        if not table.empty:
            return scoring.measure_name(design), CLASSIFIER, table
        method = f"{NO_CLASSIFIER} {DISTANCE_METHOD}"
        distances = listener.distances_to_originals(model, originals, presented, stimuli)
        table = stimuli.assign(sound=stimuli["source"], value=stimuli["path"].map(distances))
        return listener.DISTANCE, method, table[["sound", "label", "condition", "value"]]
    unranked = replace(design, procedure=replace(design.procedure, ranks=False))  # so none is lost
    trials = make_trials(unranked, stimuli, np.random.default_rng(0))
    if kind == "odd-one-out":
        method = f"{DISTANCE_METHOD} Higher is easier to tell."
        return listener.DISTANCE_APART, method, listener.discriminate(model, trials, presented)
    distances = listener.distances_to_originals(model, originals, presented, stimuli)
    if kind == "choice":
        method = f"It prefers the version that is nearer to the original. {DISTANCE_METHOD}"
        return scoring.measure_name(design), method, listener.choose(design, trials, distances)
    return listener.DISTANCE, f"{DISTANCE_METHOD} {RELATIVE}", listener.rate(trials, distances)


def scores_section(judgements: Judgements) -> Section:
    """Tabulate, test and draw the judgements of people or of the model."""
    summary, who, table = scoring.summary(judgements), judgements.listener, judgements.table
    people = table["participant"].nunique() if who == "people" else 0
    heading = f"{people} participant{'s' * (people != 1)}" if people else MODEL_HEADING
    result_text = f"{heading}; {judgements.measure}:{_means_in_words(summary)}"
    if omnibus := scoring.omnibus_test(judgements):
        result_text += f" {omnibus}."

    tables = {f"{who}-scores": summary}
    tables |= {
        f"{who}-by-{column}": scoring.means_by(judgements, column) for column in ("sound", "label")
    }
    without_options = table.drop(columns="options", errors="ignore")
    tables[f"{who}-judgements"] = without_options.assign(listener=who)
    printed = summary.drop(columns=["listener", "measure", "condition"]).dropna(axis=1, how="all")
    shown = [
        printed.replace({"versus": judgements.design.titles}).rename(columns={"title": "condition"})
    ]
    if "options" in table:
        shown.append(scoring.confusions(judgements))
    if 1 < table["label"].nunique() <= min(MAX_LABELS, table["sound"].nunique() - 1):
        means = table.pivot_table("value", "condition", "label").round(2)
        shown.append(by_condition(means, judgements.design.titles).reset_index())
    return Section(
        "People" if people else "The model listener",
        result_text,
        f"Errors and tests are across {judgements.unit}s. {TESTS}",
        {f"{who}-scores": _figure(judgements, summary, heading)},
        tables,
        tuple(shown),
    )


def _figure(judgements: Judgements, summary: pd.DataFrame, heading: str) -> Callable[[], Figure]:
    """Choose the figure that suits the test: a histogram, boxes or bars."""
    procedure, table, measure = judgements.design.procedure, judgements.table, judgements.measure
    on_peoples_scale = measure == scoring.measure_name(judgements.design)
    if procedure.kind == "rating" and len(summary) == 1:
        means = table.groupby("sound")["value"].mean()
        return partial(draw_by_sound, means, heading, measure, on_peoples_scale)
    if procedure.kind == "hidden-reference":
        values = {
            title: table["value"][table["condition"] == name].dropna().to_numpy()
            for name, title in judgements.design.titles.items()
        }
        return partial(draw_boxes, values, heading, measure, procedure.ranks and on_peoples_scale)
    limits = (1.0, 7.0) if procedure.kind == "rating" else (0.0, 1.0)
    return partial(draw_scores, summary, heading, limits if on_peoples_scale else None)
