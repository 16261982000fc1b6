"""Make the pictures and sounds of the README and of the manual, from generated textures.

`make pictures` runs this. The results are committed, so that the pages read on a code host.
"""

import io
from functools import cache
from pathlib import Path

import matplotlib as mpl
import numpy as np
import soundfile
from matplotlib.figure import Figure
from PIL import Image

import soundtex
from soundtex import demo_sounds
from soundtex.demo_sounds import RATE, RMS, SAMPLES, SECONDS
from soundtex.figures.style import STYLE, plain_log_ticks
from soundtex_core.cochleagram import CENTRES_HZ, cochleagram, envelopes
from soundtex_core.signals.noise import pink_noise

DOCS = Path(__file__).parent
COLOURS = "#777777", "#1b5e9e", "#d9730d", "#2a8c5a"
CHANNEL = 22  # the cochlear channel that the pictures follow
LADDER = {  # what each step imposes
    "spectrum": ("Band power alone", "subband_var"),
    "marginals": ("With marginals", "marginals"),
    "correlations": ("With correlations", "marginals,env_corr"),
    "everything": ("With everything", None),
}


@cache
def sound(name):
    rng = np.random.default_rng(0)
    audio = pink_noise(SAMPLES, RATE) if name == "noise" else getattr(demo_sounds, name)(rng, 0.3)
    return audio * (RMS / audio.std())


@cache
def statistics(name):
    return soundtex.measure(sound(name), rate=RATE)


@cache
def synthesis(name, impose=None):
    return soundtex.synthesize(statistics(name), impose=impose, progress=False).audio


def grid(rows, columns, height, **options):
    figure = Figure(figsize=(8, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def channel_ticks(axis):
    hz = 200, 1000, 5000
    axis.set_ticks(np.interp(hz, CENTRES_HZ, np.arange(len(CENTRES_HZ))), map(str, hz))


def draw_cochleagram(axes, audio, like, seconds=3):
    """Draw its first seconds, in the colours that suit the sound `like`."""
    low, high = np.quantile(cochleagram(like), [0.01, 0.998])
    extent = 0, SECONDS, -0.5, len(CENTRES_HZ) - 0.5
    options = {"cmap": "magma", "aspect": "auto", "origin": "lower", "interpolation": "bilinear"}
    axes.imshow(cochleagram(audio), vmin=low, vmax=high, extent=extent, **options)
    axes.set(xlim=(0, seconds), xticks=range(seconds + 1))
    channel_ticks(axes.yaxis)


def syntheses():
    figure, axes = grid(3, 2, 3, sharex=True, sharey=True)
    figure.set_figwidth(5.5)
    for row, name in zip(axes, ("fire", "stream", "frogs"), strict=True):
        draw_cochleagram(row[0], sound(name), sound(name))
        draw_cochleagram(row[1], synthesis(name), sound(name))
        row[0].set_ylabel(f"{name.capitalize()} (Hz)")
    for column, title in zip(axes.T, ("Original", "Synthesis"), strict=True):
        column[0].set_title(title)
        column[-1].set_xlabel("Time (s)")
    return figure


def stages():
    figure, axes = grid(3, 1, 4, sharex=True, height_ratios=(1, 2, 1))
    audio = sound("frogs")
    axes[0].plot(demo_sounds.TIME, audio, color=COLOURS[0], linewidth=0.3)
    axes[0].set(title="1. The waveform: frogs", yticks=[])
    draw_cochleagram(axes[1], audio, audio)
    axes[1].set(title="2. Its cochleagram: a row for each of 32 bands", ylabel="Frequency (Hz)")
    row = int(np.argmax(statistics("frogs").env_var.to_numpy()))
    axes[1].axhspan(row - 0.5, row + 0.5, fill=False, edgecolor="#7fd4ff")
    envelope = envelopes(audio)[row]
    axes[2].plot(np.linspace(0, SECONDS, len(envelope)), envelope, color=COLOURS[1], linewidth=0.8)
    title = f"3. The marked row: the envelope of the band at {CENTRES_HZ[row]:,.0f} Hz"
    axes[2].set(title=title, xlabel="Time (s)", yticks=[])
    return figure


def marginals():
    figure = Figure(figsize=(8, 2.7), layout="constrained")
    names = "noise", "stream", "fire"
    axes = figure.subplot_mosaic([[name, "histogram"] for name in names], width_ratios=(2, 1))
    for name, colour in zip(names, COLOURS, strict=False):
        envelope = envelopes(sound(name))[CHANNEL]
        envelope = envelope / envelope.mean()
        row = statistics(name).isel(channel=CHANNEL)
        axes[name].plot(np.linspace(0, SECONDS, len(envelope)), envelope, color=colour, lw=0.7)
        title = f"{name.capitalize()}: variance {row.env_var:.2f}, skew {float(row.env_skew):z.1f}"
        axes[name].set(title=title, xlim=(0, 2), ylim=(0, 3.5), xticks=[], yticks=[0, 1, 3])
        bins = np.linspace(0, 3.5, 36)
        axes["histogram"].hist(envelope, bins, density=True, histtype="step", log=True, ec=colour)
    axes["fire"].set(xlabel="Time (s)", xticks=[0, 1, 2])
    axes["histogram"].set(title="How often each level occurs", xlabel="Envelope over its mean")
    plain_log_ticks(axes["histogram"].yaxis)
    return figure


def correlations():
    figure, axes = grid(2, 3, 4, height_ratios=(1, 1.5))
    for (above, below), name in zip(axes.T, ("noise", "stream", "applause"), strict=True):
        draw_cochleagram(above, sound(name), sound(name), seconds=1)
        above.set(title=name.capitalize(), xlabel="Time (s)")
        matrix = statistics(name).env_corr
        image = below.imshow(matrix, vmin=-1, vmax=1, cmap="RdBu_r", origin="lower")
        channel_ticks(below.xaxis)
        channel_ticks(below.yaxis)
        below.set_xlabel("Band (Hz)")
    axes[0, 0].set_ylabel("Frequency (Hz)")
    axes[1, 0].set_ylabel("Band (Hz)")
    figure.colorbar(image, ax=axes[1], label="Correlation", ticks=[-1, 0, 1])
    return figure


def modulation():
    figure = Figure(figsize=(8, 2.7), layout="constrained")
    names = "surf", "helicopter", "cicadas"
    axes = figure.subplot_mosaic([[name, "power"] for name in names], width_ratios=(3, 2))
    for name, colour in zip(names, COLOURS[1:], strict=True):
        channel = 4 if name == "helicopter" else 26
        envelope = envelopes(sound(name))[channel]
        axes[name].plot(np.linspace(0, SECONDS, len(envelope)), envelope, color=colour, lw=0.6)
        title = f"{name.capitalize()}, at {CENTRES_HZ[channel]:,.0f} Hz"
        axes[name].set(title=title, xlim=(0, 3), xticks=[], yticks=[])
        power = statistics(name).mod_power.isel(channel=channel)
        axes["power"].semilogx(power.mod_rate, power, ".-", color=colour)
    axes["cicadas"].set(xlabel="Time (s)", xticks=range(4))
    axes["power"].set(title="Share of the envelope's variance", xlabel="Modulation rate (Hz)")
    plain_log_ticks(axes["power"].xaxis)
    return figure


def reversal():
    figure = Figure(figsize=(8, 2.3), layout="constrained")
    axes = figure.subplot_mosaic([["Forward", "c2"], ["Backward", "c2"]], width_ratios=(3, 2))
    rng = np.random.default_rng(0)
    decays = np.exp(-(demo_sounds.TIME % 0.625) / 0.08)
    claps = rng.standard_normal(SAMPLES) * (0.003 + decays)
    for name, audio, colour in (
        ("Forward", claps, COLOURS[1]),
        ("Backward", claps[::-1], COLOURS[2]),
    ):
        envelope = envelopes(audio)[CHANNEL]
        axes[name].plot(np.linspace(0, SECONDS, len(envelope)), envelope, color=colour, lw=0.7)
        axes[name].set(title=name, xlim=(0.3, 3), xticks=[], yticks=[])
        c2 = soundtex.measure(audio, rate=RATE).mod_c2.isel(channel=CHANNEL, part=1)
        axes["c2"].semilogx(c2.c2_rate, c2, ".-", color=colour)
    axes["Backward"].set(xlabel="Time (s)", xticks=[1, 2, 3])
    axes["c2"].axhline(0, color=COLOURS[0], linewidth=0.5)
    axes["c2"].set(title="C2's imaginary part", xlabel="Modulation rate (Hz)")
    plain_log_ticks(axes["c2"].xaxis)
    return figure


def ladder():
    figure, axes = grid(1, 5, 1.9, sharey=True)
    original = sound("applause")
    steps = {
        name: (title, synthesis("applause", impose)) for name, (title, impose) in LADDER.items()
    }
    steps["original"] = "The original", original
    for panel, (name, (title, audio)) in zip(axes, steps.items(), strict=True):
        draw_cochleagram(panel, audio, original, seconds=1)
        panel.set(title=title, xlabel="Time (s)")
        soundfile.write(DOCS / "sounds" / f"{name}.ogg", audio[: 3 * RATE], RATE)
    axes[0].set_ylabel("Frequency (Hz)")
    return figure


def side_by_side():
    return soundtex.plot({"rain": (sound("rain"), RATE), "synthesis": (synthesis("rain"), RATE)})


def save(figure, path):
    """Write a PNG with a palette, which is a third of the size."""
    figure.savefig(drawn := io.BytesIO(), format="png", dpi=150)
    image = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(path, optimize=True)


if __name__ == "__main__":
    with mpl.rc_context(STYLE | {"font.size": 9, "axes.titlesize": 10}):
        of_the_model = stages, marginals, correlations, modulation, reversal, ladder
        for draw in (syntheses, *of_the_model, side_by_side):
            save(draw(), DOCS / "images" / f"{draw.__name__}.png")
