"""Residual spectra, and the order that an all-pole model of them needs."""

from functools import partial

import pandas as pd

from soundtex.errors import SoundtexError
from soundtex.execution.pool import Failure
from soundtex.experiments.material import Material
from soundtex.experiments.recipe import LONGEST_SECONDS
from soundtex.experiments.sections.section import Section, in_words
from soundtex.figures.sounds import draw_residuals
from soundtex.sources.recordings import Excerpt, mono_samples
from soundtex_core.cochleagram import RATE
from soundtex_core.measures import Residual

ORDERS, DRAWN_ORDERS = (10, 25, 50, 100, 150, 200, 300, 400), (100, 200)
SHOWN = 10


def _errors(excerpt: Excerpt) -> list[float]:
    residual = Residual.of(mono_samples(excerpt, RATE))
    return [residual.error_db(order) for order in ORDERS]


def residuals(material: Material) -> Section:
    seconds = material.workflow.measured_seconds or LONGEST_SECONDS
    jobs = {sound: material.sounds.excerpt(sound, seconds) for sound in material.sounds.chosen}
    found = material.ledger.results("Fitting residuals", _errors, jobs, lambda j: [j.path], 0.3)
    for sound, result in found.items():
        if isinstance(result, Failure):
            raise SoundtexError(f"{sound}: {result.cause}")
    errors = pd.DataFrame.from_dict(found, orient="index", columns=ORDERS).rename_axis("sound")
    gain = (errors[100] - errors[200]).sort_values(ascending=False, kind="stable")
    drawn = {}
    for sound in dict.fromkeys([*gain.index[:2], *gain.index[-2:]]):
        own = Residual.of(mono_samples(jobs[sound], RATE))
        drawn[sound] = own.spectrum_db, {order: own.modelled_db(order) for order in DRAWN_ORDERS}
    table = errors.loc[gain.index].add_prefix("order_").reset_index()
    return Section(
        "Residuals and their order",
        f"The median error by order: {in_words(errors.median().add_suffix(','), '{:.2f} dB')}. "
        f"From 100 to 200, {gain.index[0]} gains most ({gain.iloc[0]:.2f} dB), and the median "
        f"sound {gain.median():.2f} dB.",
        "A residual is what remains once each band is divided by its envelope. Its spectrum is "
        "grey, and the all-pole model's is pink. The error is the standard deviation of their "
        "difference from 50 Hz to 9 kHz. Drawn: those that gain most and least from order 200.",
        {"residuals": partial(draw_residuals, drawn, ORDERS, errors.loc[list(drawn)].to_numpy())},
        {"residuals": table},
        (table[:SHOWN],),
    )
