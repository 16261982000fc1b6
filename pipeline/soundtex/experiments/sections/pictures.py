"""A few sounds in every condition, to look at."""

from functools import partial

import pandas as pd

from soundtex.experiments.material import Material
from soundtex.experiments.sections.section import Section, TooLittleError
from soundtex.figures.conditions import draw_profiles, profiles
from soundtex.figures.sounds import Grid, draw_cochleagrams
from soundtex.sources.recordings import Excerpt, mono_samples
from soundtex_core.arrays import Array
from soundtex_core.cochleagram import RATE

MAX_SOUNDS, MAX_ROWS, LONGEST_SECONDS = 4, 12, 10


def examples(material: Material, most: int, most_rows: int = MAX_ROWS) -> pd.DataFrame:
    """Stimuli of a few sounds, each with a `title`: of several seeds, if conditions are few."""
    sounds, stimuli = material.examples(most), material.stimuli
    if not sounds:
        raise TooLittleError("every stimulus was left out")
    rows = stimuli[stimuli["source"].isin(sounds)].drop_duplicates(["source", "condition", "seed"])
    rows = rows.assign(
        place=pd.Index(material.titles).get_indexer(rows["condition"]),
        column=pd.Index(sounds).get_indexer(rows["source"]),
        title=rows["condition"].map(material.titles),
    ).sort_values(["place", "seed", "column"])
    if len(rows.drop_duplicates(["condition", "seed"])) > most_rows:
        return rows.drop_duplicates(["source", "condition"])
    several = rows.groupby("condition")["seed"].transform("nunique") > 1
    return rows.assign(
        title=rows["title"].mask(several, rows["title"] + ", seed " + rows["seed"].astype(str))
    )


def grid_of(material: Material, rows: pd.DataFrame) -> Grid:
    def samples(path: str) -> Array:
        return mono_samples(Excerpt(material.folder / path, 0, LONGEST_SECONDS), RATE)

    return {
        own["source"].iloc[0]: dict(zip(own["title"], map(samples, own["path"]), strict=True))
        for _, own in rows.groupby("column")
    }


def cochleagrams(material: Material) -> Section:
    rows = examples(material, MAX_SOUNDS, 6)
    draw = partial(draw_cochleagrams, grid_of(material, rows), list(rows["title"].unique()))
    return Section(
        "Cochleagrams",
        method="The compressed envelopes of the default model's channels, for a few sounds.",
        figures={"cochleagrams": draw},
    )


def statistics(material: Material) -> Section:
    rows, wanted = examples(material, MAX_SOUNDS, 0), material.workflow.top.statistics
    synthetic = rows[rows["seed"].notna()]
    lines = [(s, "the original", material.known.of(s)) for s in rows["source"].unique()]
    lines += [
        (own.source, own.title, material.heard.of(own.path)) for own in synthetic.itertuples()
    ]
    frames = []
    for statistic in (own for own in material.workflow.ear.statistics if own.name in wanted):
        units = {d.name: f" ({d.units})" if d.units else "" for d in statistic.dimensions}
        for sound, title, values in lines:
            for panel, line in profiles(statistic, values[statistic.name]).items():
                along = f"{line.index.name}{units[line.index.name]}"
                about = {"sound": sound, "condition": title, "statistic": panel, "along": along}
                frames.append(pd.DataFrame(about | {"at": line.index, "value": line.to_numpy()}))
    table = pd.concat(frames, ignore_index=True)
    first = table[table["condition"] == "the original"]
    means = first.pivot_table("value", "sound", "statistic", sort=False)
    words = [f"{s}: " + " and ".join(f"{v:.2f}" for v in row) for s, row in means.iterrows()]
    return Section(
        "Statistics",
        f"The originals' mean {' and '.join(means.columns)}. {'; '.join(words)}."
        * (means.size > 1),
        "Of the originals and of their syntheses, averaged over each statistic's other axes.",
        {"statistics": partial(draw_profiles, table)},
        {"statistics": table},
    )
