"""The section about a listening test's result: the model listener's, or people's."""

import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from soundtex.experiments.page import NotEnoughDataError, Section, by_condition
from soundtex.experiments.run_data import RunData
from soundtex.figures.conditions import (
    draw_boxes,
    draw_by_label,
    draw_by_sound,
    draw_curves,
    draw_extremes,
    draw_groups,
    draw_scores,
)
from soundtex.figures.style import INK, short
from soundtex.listening import contrasts, distances, scoring
from soundtex.listening import model_listener as listener
from soundtex.listening.design import TestKind, make_trials
from soundtex.listening.scoring import Judgements
from soundtex_core.model import Model

MODEL_METHOD = (
    "These results are model-labelled: no person listened. The model hears rhythm, tones, and the "
    "very statistics that synthesis imposes, so it favours the full model. It takes the mean "
    "squared difference of two sounds' statistics, and adds internal noise of standard deviation "
    f"{listener.NOISE}, a level that was set on McDermott & Simoncelli's Experiment 4 and is the "
    "same in every test."
)
RATING_RULE = "Its rating says how often it would mistake the sound for the reference."
RULES: dict[TestKind, str] = {
    "identification": "It picks the name whose nearest original seems to differ least, leaving "
    "out the recording that it judges.",
    "choice": "It prefers the version that seems to differ less from the original. The margin is "
    "the altered version's extra difference, without noise.",
    "odd-one-out": "It picks the sound that seems to differ more from the middle one.",
    "rating": RATING_RULE,
    "hidden-reference": "It ranks the sounds by how little they seem to differ from the reference.",
}
TESTS = (
    "low and high bound a 95 % interval. p_chance is a t-test against chance, and p_sign a sign "
    "test. p_versus is a paired t-test, or Wilcoxon's for ranks. p_equivalent tests that the "
    "difference is within ±{margin:g}: from chance in a choice, and otherwise from versus. Each "
    "column of p is corrected by Bonferroni."
)
MODEL_HEADING = "Model listener, not people"
PAPER = {"paper_score": "people, in the paper", "paper_says": "the paper says"}
BESIDE = {"mean": "model-labelled", "low": "low", "high": "high"}
MAX_LABELS, MAX_SOUNDS = 12, 4
MIN_SOUNDS = 5  # for a figure of single sounds


def why_no_trial(causes: Iterable[str]) -> str:
    """Say why a test is empty and what to do, from the causes of what was left out."""
    advice = "Run it again with more sounds: a larger --limit, or a larger corpus"
    if not (counts := Counter(causes)):
        return f"there is no trial, as it takes two sounds with different labels. {advice}"
    cause, count = counts.most_common(1)[0]
    if "converge" in cause:
        advice += "; or add keep_unconverged = true to the recipe"
    return (
        f"no trial has all its stimuli. {counts.total():,} were left out, {count:,} of them "
        f"because {cause}. {advice}"
    )


def model_judgements(data: RunData, ear: Model | None = None) -> Judgements:
    """Let the model take the recipe's test. Its noise follows from the run's first seed.

    It hears through the recipe's model, unless it is given another `ear`.
    """
    design, stimuli = data.design, data.stimuli
    model = ear or data.for_stimuli(listener.hearing_model(data.workflow.analysis_model))
    assert design
    if stimuli.empty:
        raise NotEnoughDataError(why_no_trial(data.left_out["cause"]))
    seed = min(condition.seeds.start for condition in data.workflow.conditions.values())
    presented = data.measure_stimuli(model)
    if design.procedure.kind == "identification":
        known = data.sounds.table, data.measure_originals(model)
        table = listener.identify(model, design, *known, presented, stimuli, seed)
    else:
        trials = make_trials(design, stimuli, np.random.default_rng(0))
        table = listener.compare(model, design, trials, presented, seed)
    if table.empty:
        raise NotEnoughDataError(why_no_trial(data.left_out["cause"]))
    return Judgements("model", scoring.measure_name(design), design, table, data.farthest)


def model_listener(data: RunData) -> Section:
    """Score the model as people would be scored, beside what people did in the paper."""
    judgements, conditions = model_judgements(data), data.workflow.conditions
    table, procedure = judgements.table, judgements.design.procedure
    paper = {
        field: {name: getattr(condition.fields, field) for name, condition in conditions.items()}
        for field in PAPER
    }
    section = scores_section(judgements, pd.DataFrame(paper).dropna(axis=1, how="all"))
    rates = procedure.kind == "hidden-reference" and not procedure.ranks
    rule = RATING_RULE if rates else RULES[procedure.kind]
    if "familiar" in table and (count := table["sound"][table["familiar"]].nunique()):
        rule += (
            f" But {count} of the {table['sound'].nunique()} sounds are their label's only "
            "recording. The model knows those originals, which makes them easier."
        )
    if data.workflow.has_short_stimuli:
        rule += (
            " Some stimuli are very short, so each is measured as a window of its longer sound, "
            "without rhythm and tones."
        )
    if "margin" in table and not judgements.design.curves:
        section = _with_margins(section, judgements)
    if procedure.kind == "rating":
        section = _with_peoples_ratings(section, judgements, data.sounds.table["rating"])
    tables = {**section.tables, "model-distances": _distances(data, judgements)}
    return replace(section, method=f"{MODEL_METHOD} {rule} {section.method}", tables=tables)


def _distances(data: RunData, judgements: Judgements) -> pd.DataFrame:
    """Summarise the stimuli's distances under the recipe's own model, as the scores are."""
    model, presented = data.for_stimuli(data.workflow.analysis_model), data.stimulus_statistics
    design = judgements.design
    if design.procedure.kind == "odd-one-out":
        trials = make_trials(design, data.stimuli, np.random.default_rng(0))
        measure, table = distances.APART, distances.between_excerpts(model, trials, presented)
    else:
        measure = distances.TO_ORIGINAL
        table = distances.to_originals(model, data.original_statistics, presented, data.stimuli)
    return scoring.summary(replace(judgements, measure=measure, table=table))


def scores_by_group(data: RunData, groups: pd.Series, name: str) -> Section:
    """Score the model on each group of sounds. `groups` has each sound's, and `name` says what."""
    judgements, figures, summaries, result_text = model_judgements(data), {}, {}, ""
    for number, (group, sounds) in enumerate(groups.groupby(groups, sort=False), 1):
        rows = judgements.table[judgements.table["sound"].isin(sounds.index)]
        if rows.empty:
            continue
        of_group, count = replace(judgements, table=rows), rows["sound"].nunique()
        summaries[group] = summary = scoring.summary(of_group)
        title = f"{group} ({count} sounds)" if count > 1 else str(group)
        figure = _figure(of_group, summary, f"{MODEL_HEADING}: {short(title, 44)}")
        figures[f"model-{name}-{number}"] = figure
        result_text += f" {title}:{means_in_words(summary)}"
    if not summaries:
        raise NotEnoughDataError("no trial of these sounds has all its stimuli")
    return Section(
        f"The model listener, by {name}",
        f"{MODEL_HEADING}; {judgements.measure}.{result_text}",
        "These are the same model-labelled judgements, taken apart.",
        figures,
        {f"model-scores-by-{name}": pd.concat(summaries, names=[name]).reset_index(level=0)},
    )


def by_sound(data: RunData) -> Section:
    """Score the model on each of a few sounds (Caracalla 2019, Figures 7.3 to 7.6)."""
    sounds = data.example_sounds(MAX_SOUNDS)
    return scores_by_group(data, pd.Series(sounds, sounds), "sound")


def _with_margins(section: Section, judgements: Judgements) -> Section:
    """Add to a choice's section the difference that the model's noise was added to."""
    table = judgements.table.assign(value=judgements.table["margin"], chance=np.nan)
    margins = replace(judgements, measure="extra difference from the original", table=table)
    summary, name = scoring.summary(margins), "model-margins"
    return replace(
        section,
        figures={**section.figures, name: partial(draw_scores, summary, MODEL_HEADING, None)},
        tables={**section.tables, name: summary},
    )


def _with_peoples_ratings(section: Section, judgements: Judgements, people: pd.Series) -> Section:
    """Set each sound's rating in the first condition against the corpus's column `realism`."""
    both = pd.DataFrame({"people": people, "model": judgements.means().iloc[:, 0]}).dropna()
    if len(both) < MIN_SOUNDS or both.nunique().min() < 2:
        return section
    agreement = f"Spearman's correlation is {both.corr('spearman').iloc[0, 1]:.2f}"

    def draw() -> Figure:
        figure = Figure(figsize=(4.4, 4.2), layout="constrained")
        axis = figure.subplots()
        axis.plot([1, 7], [1, 7], "k--", linewidth=0.8)
        axis.scatter(both["people"], both["model"], 14, INK, alpha=0.7, linewidths=0)
        axis.set(title=agreement, xlabel="people's rating", ylabel="model-labelled rating")
        return figure

    name = "model-against-people"
    return replace(
        section,
        result=f"{section.result} On the {len(both)} sounds that people rated, their mean is "
        f"{both['people'].mean():.2f} and the model's {both['model'].mean():.2f}; {agreement}.",
        figures={**section.figures, name: draw},
        tables={**section.tables, name: both.rename_axis("sound").reset_index()},
    )


def means_in_words(summary: pd.DataFrame) -> str:
    def in_words(row: pd.Series) -> str:
        facts = [f"{row['low']:.2f} to {row['high']:.2f}"] if pd.notna(row["low"]) else []
        if pd.notna(row.get("paper_score")):
            facts.append(f"people in the paper: {row['paper_score']:g}")
        mean = "none" if pd.isna(row["mean"]) else f"{row['mean']:.2f}"
        return f"{row['title']} {mean}" + (f" ({'; '.join(facts)})" if facts else "")

    return "".join(
        ("" if sounds == scoring.ALL else f" The {sounds}:")
        + f" {'; '.join(in_words(row) for _, row in rows.iterrows())}."
        for sounds, rows in summary.groupby("sounds", sort=False)
    )


def scores_section(judgements: Judgements, paper: pd.DataFrame | None = None) -> Section:
    """Tabulate, test and draw judgements. `paper` has columns to add, by condition."""
    summary, who, table = scoring.summary(judgements), judgements.listener, judgements.table
    if paper is not None:
        of_all_sounds = summary["condition"].where(summary["sounds"] == scoring.ALL)
        summary = summary.assign(**{name: of_all_sounds.map(paper[name]) for name in paper})
    people = table["participant"].nunique() if who == "people" else 0
    heading = f"{people} participant{'s' * (people != 1)}" if people else MODEL_HEADING
    on_curves = summary["condition"].isin(judgements.design.curves)
    result_text = f"{heading}; {judgements.measure}, with 95 % intervals:"
    result_text += means_in_words(summary[~on_curves])
    if not on_curves.any() and (omnibus := scoring.omnibus_test(judgements)):
        result_text += f" {omnibus}."

    tables = {f"{who}-scores": summary}
    tables |= {
        f"{who}-by-{column}": scoring.means_by(judgements, column) for column in ("sound", "label")
    }
    without_options = table.drop(columns="options", errors="ignore")
    tables[f"{who}-judgements"] = without_options.assign(listener=who)
    printed = summary.drop(columns=["listener", "measure", "condition"]).dropna(axis=1, how="all")
    printed = printed.replace({"versus": judgements.design.titles})
    shown = [printed.drop(columns=list(PAPER), errors="ignore")]
    if in_paper := [name for name in PAPER if name in printed]:
        beside = printed[printed["sounds"] == scoring.ALL].filter(["title", *BESIDE, *in_paper])
        shown.insert(0, beside.rename(columns=BESIDE | PAPER))
    shown = [each.rename(columns={"title": "condition"}) for each in shown]
    if "options" in table:
        shown.append(scoring.confusions(judgements))
    if 1 < table["label"].nunique() <= min(MAX_LABELS, table["sound"].nunique() - 1):
        means = table.pivot_table("value", "condition", "label").round(2)
        shown.append(by_condition(means, judgements.design.titles).reset_index())
    figures = {f"{who}-scores": _figure(judgements, summary, heading)}
    if judgements.design.procedure.kind == "choice" and not judgements.design.curves:
        figures |= _choice_figures(judgements, tables[f"{who}-by-label"], heading)
    section = Section(
        "People" if people else "The model listener",
        result_text,
        f"Errors and tests are across {judgements.unit}s. "
        + TESTS.format(margin=judgements.design.margin),
        figures,
        tables,
        tuple(shown),
    )
    if judgements.design.curves:
        section = _with_curves(section, judgements, summary, heading)
    focus = judgements.design.focus
    if focus and contrasts.is_in_focus(table["label"], focus).any():
        section = _with_focus(section, judgements, heading)
    return section


def _with_curves(
    section: Section, judgements: Judgements, summary: pd.DataFrame, heading: str
) -> Section:
    """Add the scores as curves along their factor. They replace the bars, if they have them all."""
    who, design = judgements.listener, judgements.design
    points = summary[summary["sounds"] == scoring.ALL].join(
        contrasts.curve_points(judgements), "condition", "inner"
    )
    figures = {} if design.curves.keys() == design.titles.keys() else dict(section.figures)
    figures[f"{who}-curves"] = partial(draw_curves, points, heading, design.limits)
    text = section.result
    for (curve, factor), rows in points.groupby(["curve", "factor"], sort=False):
        levels = rows.assign(title=rows["level"].map("at {:g},".format))
        text += f" {curve}, by {factor}:{means_in_words(levels)}"
    if (changes := contrasts.curve_contrasts(judgements)).empty:
        return replace(section, result=text, figures=figures)
    text += "".join(
        f" {row.contrast}: {row.mean:+.2f}"
        + (f" ({row.low:+.2f} to {row.high:+.2f})." if row.n > 1 else ".")
        for row in changes.dropna(subset="mean").itertuples()
    )
    return replace(
        section,
        result=text,
        figures=figures,
        tables={**section.tables, f"{who}-contrasts": changes},
        shown=(changes, *section.shown),
    )


def _with_focus(section: Section, judgements: Judgements, heading: str) -> Section:
    """Add the scores of the sounds in the recipe's `focus`, beside those of the others."""
    who, table = judgements.listener, contrasts.focus_scores(judgements)
    words, figures, text = ", ".join(judgements.design.focus), dict(section.figures), ""
    for number, (measure, rows) in enumerate(table.groupby("measure", sort=False), 1):
        limits = judgements.design.limits if number == 1 else None
        title = f"{heading}. In focus: {textwrap.shorten(words, 50, placeholder=' ...')}"
        figures[f"{who}-focus-{number}"] = partial(draw_groups, rows, "sounds", title, limits)
        in_focus = rows[rows["sounds"] == "in focus"].assign(sounds=scoring.ALL)
        text += f" In focus, {measure}:{means_in_words(in_focus)}" if len(in_focus) else ""
    return replace(
        section,
        result=section.result + text,
        figures=figures,
        tables={**section.tables, f"{who}-focus": table},
        shown=(*section.shown, table.drop(columns="condition")),
    )


def _choice_figures(
    judgements: Judgements, by_label: pd.DataFrame, heading: str
) -> Iterator[tuple[str, Callable[[], Figure]]]:
    """Draw the preference by label (McDermott's Figure S3), and by sound (McWalter's 5D)."""
    who, table, titles = judgements.listener, judgements.table, judgements.design.titles
    if 1 < table["label"].nunique() < table["sound"].nunique():
        yield (
            f"{who}-by-label",
            partial(draw_by_label, by_label, titles, heading, judgements.measure),
        )
    first = next(name for name in titles if (table["condition"] == name).any())
    means = table[table["condition"] == first].groupby("sound")["value"].mean()
    if len(means) >= MIN_SOUNDS:
        measure = f"{judgements.measure}\nto: {titles[first]}"
        yield f"{who}-by-sound", partial(draw_extremes, means, heading, measure)


def _figure(judgements: Judgements, summary: pd.DataFrame, heading: str) -> Callable[[], Figure]:
    """Choose the figure that suits the test: a histogram, boxes or bars."""
    design, table, measure = judgements.design, judgements.table, judgements.measure
    if design.procedure.kind == "rating" and len(summary) == 1:
        means = table.groupby("sound")["value"].mean()
        return partial(draw_by_sound, means, heading, measure, True)
    if design.procedure.kind == "hidden-reference":
        values = {
            title: table["value"][table["condition"] == name].dropna().to_numpy()
            for name, title in design.titles.items()
        }
        return partial(draw_boxes, values, heading, measure, design.procedure.ranks)
    return partial(draw_scores, summary, heading, design.limits)
