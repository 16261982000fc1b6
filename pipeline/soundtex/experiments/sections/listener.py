"""The result of a listening test: the model's, or people's."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from soundtex.experiments.material import Material
from soundtex.experiments.sections.section import Section, TooLittleError, by_condition, in_words
from soundtex.figures.conditions import draw_boxes, draw_by_sound, draw_scores
from soundtex.listening import model_listener as model
from soundtex.listening import scoring
from soundtex.listening.design import Design
from soundtex.listening.scoring import Outcomes
from soundtex.listening.trials import trials_of

CAUTION = (
    "These are a model's results, not people's. It hears through the very statistics that the "
    "synthesis imposes, so it favours the full model."
)
CLASSIFIER = (
    "It is a logistic regression, trained on originals and never on the recording that it judges, "
    "and it picks the likeliest of the names on offer."
)
DISTANCE = (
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
MODEL = "Model listener, not people"
MAX_LABELS = 12


def model_listener(material: Material) -> Section:
    design = material.design
    assert design
    if material.stimuli.empty:
        raise TooLittleError("every stimulus was left out")
    measure, method, table = _judgements(material, design)
    if table.empty:
        raise TooLittleError("no trial has all its stimuli")
    outcomes = Outcomes("model", measure, design, table, material.farthest)
    section = scored(outcomes)
    if "margin" in table:
        section, method = _with_margins(section, outcomes), f"{method} {MARGINS}"
    return replace(section, method=f"{CAUTION} {method} {section.method}")


def _with_margins(section: Section, outcomes: Outcomes) -> Section:
    table = outcomes.table.assign(value=outcomes.table["margin"], chance=np.nan)
    margins, name = replace(outcomes, measure=model.MARGIN, table=table), "model-margins"
    summary = scoring.summary(margins)
    return replace(
        section,
        result=f"{section.result} Its {model.MARGIN}:{_means(summary)}",
        figures={**section.figures, name: _figure(margins, summary, MODEL)},
        tables={**section.tables, name: summary},
    )


def _means(summary: pd.DataFrame) -> str:
    return "".join(
        f" The {sounds}:" * (sounds != scoring.ALL)
        + f" {in_words(rows.set_index('title')['mean'], '{:.2f}')}."
        for sounds, rows in summary.groupby("sounds", sort=False)
    )


def _judgements(material: Material, design: Design) -> tuple[str, str, pd.DataFrame]:
    ear, stimuli, kind = material.workflow.ear, material.stimuli, design.procedure.kind
    heard, method = material.heard, DISTANCE
    if kind == "identification":
        table = model.identify(ear, design, material.sounds.table, material.known, heard, stimuli)
        if not table.empty:
            return scoring.measure_of(design), CLASSIFIER, table
        method = f"{NO_CLASSIFIER} {DISTANCE}"
        found = model.distances(ear, material.known, heard, stimuli)
        table = stimuli.assign(sound=stimuli["source"], value=stimuli["path"].map(found))
        return model.DISTANCE, method, table[["sound", "label", "condition", "value"]]
    unranked = replace(design, procedure=replace(design.procedure, ranks=False))  # so none is lost
    trials = trials_of(unranked, stimuli, np.random.default_rng(0))
    if kind == "odd-one-out":
        return (
            model.DISTANCE_APART,
            f"{DISTANCE} Higher is easier to tell.",
            model.tell_apart(ear, trials, heard),
        )
    found = model.distances(ear, material.known, heard, stimuli)
    if kind == "choice":
        method = f"It prefers the version that is nearer to the original. {DISTANCE}"
        return scoring.measure_of(design), method, model.choose(design, trials, found)
    return model.DISTANCE, f"{DISTANCE} {RELATIVE}", model.judge_by_distance(trials, found)


def scored(outcomes: Outcomes) -> Section:
    summary, who, table = scoring.summary(outcomes), outcomes.listener, outcomes.table
    people = table["participant"].nunique() if who == "people" else 0
    heading = f"{people} participant{'s' * (people != 1)}" if people else MODEL
    words = f"{heading}; {outcomes.measure}:{_means(summary)}"
    if omnibus := scoring.omnibus(outcomes):
        words += f" {omnibus}."

    tables = {f"{who}-scores": summary}
    tables |= {f"{who}-by-{column}": scoring.by(outcomes, column) for column in ("sound", "label")}
    tables[f"{who}-judgements"] = table.drop(columns="options", errors="ignore").assign(
        listener=who
    )
    printed = summary.drop(columns=["listener", "measure", "condition"]).dropna(axis=1, how="all")
    shown = [
        printed.replace({"versus": outcomes.design.titles}).rename(columns={"title": "condition"})
    ]
    if "options" in table:
        shown.append(scoring.confusions(outcomes))
    if 1 < table["label"].nunique() <= min(MAX_LABELS, table["sound"].nunique() - 1):
        means = table.pivot_table("value", "condition", "label").round(2)
        shown.append(by_condition(means, outcomes.design.titles).reset_index())
    return Section(
        "People" if people else "The model listener",
        words,
        f"Errors and tests are across {outcomes.unit}s. {TESTS}",
        {f"{who}-scores": _figure(outcomes, summary, heading)},
        tables,
        tuple(shown),
    )


def _figure(outcomes: Outcomes, summary: pd.DataFrame, heading: str) -> Callable[[], Figure]:
    procedure, table, measure = outcomes.design.procedure, outcomes.table, outcomes.measure
    as_people_do = measure == scoring.measure_of(outcomes.design)
    if procedure.kind == "rating" and len(summary) == 1:
        return partial(
            draw_by_sound, table.groupby("sound")["value"].mean(), heading, measure, as_people_do
        )
    if procedure.kind == "hidden-reference":
        values = {
            title: table["value"][table["condition"] == name].dropna().to_numpy()
            for name, title in outcomes.design.titles.items()
        }
        return partial(draw_boxes, values, heading, measure, procedure.ranks and as_people_do)
    limits = (1.0, 7.0) if procedure.kind == "rating" else (0.0, 1.0)
    return partial(draw_scores, summary, heading, limits if as_people_do else None)
