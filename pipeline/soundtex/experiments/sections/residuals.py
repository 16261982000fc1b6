"""The sections about residuals, and about tonal sounds against others (Kim & Smith, 2016)."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from soundtex.experiments.cache import require_all
from soundtex.experiments.conditions import LONGEST_SECONDS
from soundtex.experiments.page import Section, format_values
from soundtex.experiments.run_data import RunData
from soundtex.experiments.sections.listener import scores_by_group
from soundtex.figures.residuals import draw_all_pole_models, draw_decompositions
from soundtex.sources.recordings import Excerpt, mono_samples
from soundtex_core.cochleagram import RATE
from soundtex_core.measures import SLOPE_HZ, Residual

ORDERS, DRAWN_ORDERS = [10, 25, 50, 100, 150, 200, 300, 400], (100, 200)
TONAL_DB = 10
TONAL_RULE = (
    f"A sound counts as tonal if a narrow peak of its residual's spectrum stands {TONAL_DB} dB "
    "above the running median."
)
ROWS_SHOWN, DRAWN_OF_A_KIND = 10, 2


def _excerpt(data: RunData, sound: str) -> Excerpt:
    return data.sounds.excerpt(sound, data.workflow.measured_seconds or LONGEST_SECONDS)


def _describe(excerpt: Excerpt) -> list[float]:
    residual = Residual.of(mono_samples(excerpt, RATE))
    return [residual.peak_db(), residual.slope_db(), *map(residual.error_db, ORDERS)]


def _residual_table(data: RunData) -> pd.DataFrame:
    """Tabulate each sound's kind, its residual's peak and slope, and the error of each order."""
    jobs = {sound: _excerpt(data, sound) for sound in data.sounds.chosen}
    found = data.cache.results("Describing residuals", _describe, jobs, lambda j: [j.file], 0.3)
    columns = ["peak_db", "db_per_octave", *(f"order_{order}" for order in ORDERS)]
    table = pd.DataFrame(require_all(found), index=columns).T.rename_axis("sound")
    table.insert(0, "kind", np.where(table["peak_db"] >= TONAL_DB, "tonal", "non-tonal"))
    return table


def residuals(data: RunData) -> Section:
    """Draw residuals, and fit all-pole models of several orders to them (Figures 3 and 4)."""
    table = _residual_table(data)
    errors = table.filter(like="order_").set_axis(ORDERS, axis=1)
    drawn = table.groupby("kind").head(DRAWN_OF_A_KIND).sort_values("kind", kind="stable").index
    sounds = {sound: mono_samples(_excerpt(data, sound), RATE) for sound in drawn}
    parts = {sound: Residual.of(samples) for sound, samples in sounds.items()}
    medians = table.groupby("kind").median()
    medians.insert(0, "sounds", table["kind"].value_counts())
    gains = (errors[100] - errors[200]).groupby(table["kind"]).median()
    table = table.sort_values("peak_db", ascending=False, kind="stable").reset_index()
    return Section(
        "Residuals and their order",
        f"Sounds: {format_values(medians['sounds'], '{}')}. The median slope of the residual in "
        f"dB an octave, where pink noise has -3.0: "
        f"{format_values(medians['db_per_octave'], '{:.1f}')}. From order 100 to 200, the median "
        f"error falls by: {format_values(gains, '{:.2f} dB')}.",
        f"A residual is what remains once each band is divided by its envelope. {TONAL_RULE} The "
        f"slope is fitted from {SLOPE_HZ} Hz to 9 kHz. An order's error is the standard deviation "
        "of the spectrum (grey) less the all-pole model's (pink), from 50 Hz to 9 kHz. The tables "
        "have the medians, and the sounds with the highest peaks.",
        {
            "decomposition": partial(draw_decompositions, sounds, list(parts.values())),
            "residuals": partial(draw_all_pole_models, parts, DRAWN_ORDERS, errors),
        },
        {"residuals": table, "residuals-by-kind": medians.reset_index()},
        (medians.reset_index(), table[:ROWS_SHOWN]),
    )


def listener_by_tonality(data: RunData) -> Section:
    """Score the model listener on tonal sounds and on the others (Figure 6)."""
    kinds = _residual_table(data)["kind"]
    section = scores_by_group(data, kinds.sort_values(), "tonality")
    return replace(
        section,
        method=f"{TONAL_RULE} {section.method}",
        tables={**section.tables, "tonality": kinds.reset_index()},
    )
