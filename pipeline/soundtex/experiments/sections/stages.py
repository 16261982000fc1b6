"""The sections that look inside the model: its filters, its signals and its statistics."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from soundtex.analyses.descriptors import noise_statistics
from soundtex.experiments.page import NotEnoughDataError, Section, format_values
from soundtex.experiments.run_data import RunData
from soundtex.figures import stages as figures
from soundtex.sources.recordings import mono_samples
from soundtex.store.labelled import statistics_of
from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory import stages as core
from soundtex_core.cochleagram import RATE
from soundtex_core.model import Model, Statistic, classes
from soundtex_core.signals.noise import pink_noise

SECONDS_READ = 7
MAX_LINES, MAX_SOUNDS, MAX_CONDITIONS = 200, 6, 2  # in a figure
NOISE = "pink noise"


def _samples(data: RunData, sound: str, rate: int) -> Array:
    seconds = min(data.workflow.measured_seconds or SECONDS_READ, SECONDS_READ)
    return mono_samples(data.sounds.excerpt(sound, seconds), rate)


def _statistics(data: RunData, sounds: list[str]) -> Statistics:
    """Read these originals' statistics alone, as a corpus need not fit in memory."""
    return statistics_of(data.originals.sel(sound=sounds), data.workflow.analysis_model, "sound")


def _cascade(model: Model, samples: Array) -> list[core.Stage]:
    if not (settings := core.auditory_settings(model)):
        raise NotEnoughDataError("it needs an auditory model")
    return core.cascade(settings, samples)


def stages(data: RunData) -> Section:
    """Follow the first sound through the model (Figure 1 of McDermott's paper and McWalter's)."""
    model, sound = data.workflow.analysis_model, data.sounds.chosen[0]
    signals = _cascade(model, _samples(data, sound, model.rate))
    return Section(
        "The stages of the model",
        method="One sound, through one filter of each bank. Each bank filters the envelope of the "
        "band above it.",
        figures={"stages": partial(figures.draw_cascade, sound, signals)},
    )


def c2_stages(data: RunData) -> Section:
    """Show how C2 tells three events apart (McDermott & Simoncelli 2011, Figure S6)."""
    events = core.events()
    phases = pd.DataFrame(
        {
            name: {
                event: np.angle(e.products(doubled).mean(), deg=True) for event, e in events.items()
            }
            for name, doubled in [("c2_degrees", True), ("undoubled_degrees", False)]
        }
    ).round()
    with_doubling, without = (format_values(phases[name] + 0, "{:.0f}°") for name in phases)
    return Section(
        "How C2 is computed",
        f"The phase of C2: {with_doubling}. Without the doubling of frequency: {without}.",
        "Three schematic envelopes, in the 2011 model's octave bands at 3.1 and 6.3 Hz.",
        {"c2-stages": partial(figures.draw_c2_stages, events)},
        {"c2-stages": phases.rename_axis("event").reset_index()},
    )


def filters(data: RunData) -> Section:
    """Draw each different filter bank of the conditions (McDermott's Figure 6C, McWalter's 5B)."""
    models = [(data.titles[name], s.model) for name, s in data.workflow.syntheses.items()]
    banks = dict[str, core.Responses]()
    for title, model in models or [("The model", data.workflow.analysis_model)]:
        settings = core.auditory_settings(model)
        for name, bank in core.filter_banks(settings) if settings else ():
            if not any(np.array_equal(bank.gains, other.gains) for other in banks.values()):
                banks[f"{title}: {name} bank"] = bank
    if not banks:
        raise NotEnoughDataError("it needs an auditory model")
    table = pd.concat(
        pd.DataFrame({"bank": name, "centre_hz": bank.centres_hz, "q": bank.quality_factors()})
        for name, bank in banks.items()
    )
    overview = table.groupby("bank", sort=False)["q"].agg(
        filters="size", lowest_q="min", median_q="median", highest_q="max"
    )
    return Section(
        "Filter banks",
        method="Each different bank, under the first condition that has it. Q is a band-pass "
        "filter's centre over its measured 3 dB bandwidth.",
        figures={"filters": partial(figures.draw_filter_banks, banks)},
        tables={"filters": table},
        shown=(overview.reset_index(),),
    )


def marginals(data: RunData) -> Section:
    """Show what the envelopes' moments describe (McDermott's Figure 2, McWalter's 2A)."""
    model, drawn = data.workflow.analysis_model, data.sounds.chosen[: len(figures.COLOURS) - 1]
    if not (names := classes(model).get("marginals")):
        raise NotEnoughDataError("the model has none")

    def samples(rate: int) -> dict[str, Array]:
        noise = {NOISE: pink_noise(SECONDS_READ * rate, rate)}
        return noise | {sound: _samples(data, sound, rate) for sound in drawn}

    envelopes = {name: _cascade(model, x)[2] for name, x in samples(model.rate).items()}
    corpus, noise = _statistics(data, data.sounds.chosen[:MAX_LINES]), noise_statistics(model)
    of_drawn = {name: np.vstack([noise[name], corpus[name][: len(drawn)]]) for name in names}
    moments = [statistic for statistic in model.statistics if statistic.name in names]
    draw = partial(figures.draw_marginals, samples(RATE), envelopes, moments, of_drawn, corpus)
    return Section(
        "Envelopes and their moments",
        method="Pink noise and a few sounds, at one level. In the last row, "
        f"{len(corpus[names[0]])} sounds are grey and their mean is dashed.",
        figures={"marginals": draw},
    )


def maps(data: RunData) -> Section:
    """Draw the recipe's `statistics` as images (McDermott's Figure 3, McWalter's 2, 4B and 6)."""
    workflow, model = data.workflow, data.workflow.analysis_model
    sounds = data.sounds.chosen[: min(len(workflow.fields.examples) or 3, MAX_SOUNDS)]
    originals = _statistics(data, sounds)
    found = {
        sound: {"Original": {name: values[row] for name, values in originals.items()}}
        for row, sound in enumerate(sounds)
    }
    for name in list(workflow.syntheses)[:MAX_CONDITIONS]:
        rows = data.stimuli[
            data.stimuli["condition"].eq(name) & data.stimuli["source"].isin(sounds)
        ]
        for row in rows.drop_duplicates("source").itertuples():
            found[row.source][data.titles[name]] = data.stimulus_statistics.of(row.path)

    def figure(statistic: Statistic) -> Callable[[], Figure]:
        is_power, noise = statistic.is_positive, noise_statistics(model)[statistic.name]

        def scaled(values: Array) -> Array:
            with np.errstate(divide="ignore", invalid="ignore"):
                db = 10 * np.log10(values / noise)
            return np.where(statistic.imposed & np.isfinite(db), db, np.nan) if is_power else values

        # Syntheses are drawn only for a statistic that some condition leaves out.
        varied = any(statistic.name not in s.impose for s in workflow.syntheses.values())
        values = {
            sound: {
                title: scaled(of[statistic.name])
                for title, of in list(by_title.items())[: None if varied else 1]
            }
            for sound, by_title in found.items()
        }
        return partial(figures.draw_maps, statistic, values, "dB over pink noise" * is_power)

    wanted = [s for s in model.statistics if s.name in workflow.fields.statistics and s.dims[1:]]
    if not wanted:
        raise NotEnoughDataError("none of the recipe's statistics has two axes")
    return Section(
        "Statistics of a few sounds",
        method="A power is drawn relative to that of pink noise, and is blank where it is not "
        "imposed. A correlation is drawn for every pair.",
        figures={f"map-{s.name.replace('_', '-')}": figure(s) for s in wanted},
    )
