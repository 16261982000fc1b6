"""Figures of residuals, and of their all-pole models (Kim & Smith, 2016).

A sound's residual is what is left once each cochlear band has been divided by its envelope. It
keeps the fine structure, such as steady tones, that the envelopes' statistics miss.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import signal

from soundtex.figures.sounds import envelope_ceiling, show_cochleagram
from soundtex.figures.style import INK, NOISE, short
from soundtex_core.arrays import Array
from soundtex_core.cochleagram import RATE
from soundtex_core.measures import JUDGED_HZ, SLOPE_HZ, Residual

# The range of frequencies that is drawn. A spectrum has one value for each Hz.
JUDGED = slice(*JUDGED_HZ)
HZ = np.arange(*JUDGED_HZ)


def _plot_spectrum(axis: Axes, residual: Residual, model_db: Array) -> None:
    spectrum = residual.spectrum_db[JUDGED]
    axis.semilogx(HZ, spectrum, color="0.7", linewidth=0.4)
    axis.semilogx(HZ, model_db, color=NOISE, linewidth=0.8)
    axis.set_xticks([100, 1000, 8000], ["100", "1000", "8000"])
    axis.set(ylabel="dB", xlim=JUDGED_HZ, ylim=(np.quantile(spectrum, 0.01) - 5, 3))


def draw_decompositions(sounds: Mapping[str, Array], residuals: Sequence[Residual]) -> Figure:
    """Draw a column for each sound: its envelopes, and its residual's spectrogram and spectrum."""
    figure = Figure(figsize=(1 + max(2.6 * len(sounds), 4), 6), layout="constrained")
    columns = figure.subplots(3, len(sounds), squeeze=False).T
    for (top, middle, bottom), (name, sound), residual in zip(
        columns, sounds.items(), residuals, strict=True
    ):
        show_cochleagram(top, sound, envelope_ceiling(sound))
        top.set(title=f"{short(name, 30)}\nenvelopes", xlabel="s", ylabel="Hz")
        db = 10 * np.log10(signal.spectrogram(residual.samples, nperseg=1024)[2] + 1e-30)
        low, high = np.quantile(db, [0.05, 0.999])
        extent = 0, len(sound) / RATE, 0, RATE / 2000
        middle.imshow(
            db, "magma", aspect="auto", origin="lower", extent=extent, vmin=low, vmax=high
        )
        middle.set(title="residual", xlabel="s", ylabel="kHz")
        pink = -10 * np.log10(HZ)
        offset = np.median((residual.spectrum_db[JUDGED] - pink)[HZ >= SLOPE_HZ])
        _plot_spectrum(bottom, residual, pink + offset)
        bottom.set(title="its spectrum, and pink noise's", xlabel="Hz")
    return figure


def draw_all_pole_models(
    residuals: Mapping[str, Residual], orders: Sequence[int], errors: pd.DataFrame
) -> Figure:
    """Draw how well all-pole models fit each residual's spectrum, with a row for each sound.

    Each of `orders` gets a column, with the spectrum and the model above and their difference
    below. The last column plots the error against the order.

    `errors` is in dB, with a row for each sound and a column for each order that was fitted.
    """
    figure = Figure(figsize=(10, 0.3 + 2.3 * len(residuals)), layout="constrained")
    grid = figure.add_gridspec(
        2 * len(residuals), len(orders) + 1, height_ratios=[2, 1] * len(residuals)
    )
    for row, (name, residual) in enumerate(residuals.items()):
        for column, order in enumerate(orders):
            above, modelled = figure.add_subplot(grid[2 * row, column]), residual.modelled_db(order)
            _plot_spectrum(above, residual, modelled[JUDGED])
            above.set_title(f"{short(name, 30)}: order {order}")
            above.tick_params(labelbottom=False)
            below = figure.add_subplot(grid[2 * row + 1, column], sharex=above)
            below.plot(HZ, (residual.spectrum_db - modelled)[JUDGED], color=INK, linewidth=0.3)
            below.set(xlabel="Hz", ylabel="error", ylim=(-20, 20))
        axis = figure.add_subplot(grid[2 * row : 2 * row + 2, -1])
        axis.plot(errors.loc[name], "o-", color=INK, markersize=3)
        axis.set(xlabel="order", ylabel="standard deviation of the error (dB)")
        axis.set_ylim(0, 1.1 * errors.loc[list(residuals)].to_numpy().max())
    return figure
