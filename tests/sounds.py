"""Sounds and files that the tests make for themselves, and the real ones where they exist."""

import os
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from scipy import fft, signal

import soundtex

REPOSITORY = Path(__file__).resolve().parents[1]
# The real recordings. The authors' own statistics are in `reference`, beside them.
SOUNDS = Path(os.environ.get("SOUNDTEX_SOUNDS") or REPOSITORY.parent / "shared/sounds").absolute()
SHARED = SOUNDS.parent
PROBES = REPOSITORY / "tests" / "reference" / "probes"
STATISTICS = (
    *("subband_var", "env_mean", "env_var", "env_skew", "env_kurt"),
    *("env_corr", "mod_power", "mod_c1", "mod_c2"),
)

needs_shared = pytest.mark.skipif(
    not SOUNDS.is_dir(), reason="the real recordings are not here; set SOUNDTEX_SOUNDS"
)


def texture(seconds=2.5, rate=20_000, seed=0, top_hz=None):
    """Pinkish noise that swells and crackles, different for each seed."""
    rng = np.random.default_rng(seed)
    n = round(seconds * rate)
    hz = fft.rfftfreq(n, 1 / rate)

    def coloured(gain):
        x = fft.irfft(fft.rfft(rng.standard_normal(n)) * gain, n)
        return x / x.std()

    x = coloured((hz + 100) ** -0.5) * np.exp(0.4 * coloured((hz > 0) & (hz < 12)))
    x += 6 * rng.standard_normal(n) * (rng.random(n) < 40 / rate)
    x = fft.irfft(fft.rfft(x) * (hz > 0) * (hz <= (top_hz or rate)), n)
    return 0.03 * x / x.std()


def with_hiss(audio, db=9.5, rate=44_100):
    """Add noise above 12 kHz, `db` louder than the audio, which is (samples, ...)."""
    spectrum = fft.rfft(np.random.default_rng(0).standard_normal(audio.shape), axis=0)
    spectrum[fft.rfftfreq(len(audio), 1 / rate) < 12_000] = 0
    hiss = fft.irfft(spectrum, len(audio), axis=0)
    return audio + hiss * 10 ** (db / 20) * audio.std() / hiss.std()


def bursts(seconds=7, rate=20_000):
    """McWalter & Dau's Figure 4: noise for 3, 1 and 1 sixteenths of a second, twice a second."""
    sixteenth = (np.arange(seconds * rate) * 16 // rate) % 8
    return (
        0.03
        * np.random.default_rng(0).standard_normal(len(sixteenth))
        * np.isin(sixteenth, (0, 1, 2, 4, 6))
    )


def room_tone(seconds, seed=0):
    """Steady noise at 20 kHz, which falls above 300 Hz."""
    noise = np.random.default_rng(seed).standard_normal(round(seconds * 20_000))
    return 0.01 * signal.lfilter([1], [1, -0.9], noise)


def add_words(background, level=0.13):
    """A buzz in syllables in every other second, from 1 s on: 15 dB over a `room_tone`."""
    time = np.arange(len(background)) / 20_000
    buzz = signal.sawtooth(2 * np.pi * (130 * time + 3 * np.sin(5 * time)))
    words = buzz * np.sin(4 * np.pi * time) ** 2 * (time % 2 > 1)
    return background + level * words / words[time % 2 > 1].std()


def add_drops(background, per_second, height=20):
    """Drops that ring at 4 kHz, unevenly spaced, with peaks `height` times the background's RMS."""
    count, time = round(per_second * len(background) / 20_000), np.arange(400) / 20_000
    places = np.arange(count) + np.random.default_rng(0).uniform(0.2, 0.8, count)
    impulses = np.zeros(len(background))
    impulses[(places * len(background) / count).astype(int)] = height * background.std()
    drop = np.sin(2 * np.pi * 4000 * time) * np.exp(-time / 0.003)
    return background + signal.fftconvolve(impulses, drop)[: len(background)]


def count_drops(audio, background):
    return len(signal.find_peaks(np.abs(audio), 8 * background.std(), distance=150)[0])


def write(path, audio=None, rate=20_000, subtype=None, **options):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    options.setdefault("format", path.suffix[1:].upper())
    with path.open("wb") as file:
        soundfile.write(file, texture() if audio is None else audio, rate, subtype, **options)
    return path


def encode(path, audio, rate, codec, container=None, bit_rate=None, **options):
    """Write (samples,) or (samples, 2) through FFmpeg."""
    planes = np.ascontiguousarray(np.atleast_2d(audio.T), np.float32)
    layout = "mono" if len(planes) == 1 else "stereo"
    with av.open(str(path), "w", format=container, options=options) as file:
        stream = file.add_stream(codec, rate=rate, layout=layout)
        if bit_rate:
            stream.codec_context.bit_rate = bit_rate
        frame = av.AudioFrame.from_ndarray(planes, format="fltp", layout=layout)
        frame.sample_rate, frame.pts = rate, 0
        for packet in [*stream.encode(frame), *stream.encode(None)]:
            file.mux(packet)
    return Path(path)


def library(folder, count=3, seconds=2.0):
    for index in range(count):
        write(folder / f"{'ab'[index % 2]}" / f"s{index}.wav", texture(seconds, seed=index))
    return folder


def arrays(dataset):
    return {name: np.asarray(dataset[name], float) for name in STATISTICS}


def column(store, name):
    dataset = soundtex.open_store(store)
    return dict(zip(dataset.sound.values, dataset[name].values.tolist(), strict=True))


def assert_rows_are_their_files(store):
    dataset = soundtex.open_store(store)
    for sound in dataset.sound.values:
        row = dataset.sel(sound=sound)
        path = os.path.join(dataset.attrs["root"], row.path.item())  # noqa: PTH118
        expected = soundtex.measure(path, offset=float(row.offset), duration=float(row.duration))
        for name in STATISTICS:
            assert np.array_equal(row[name], expected[name].astype(np.float32))


def snapshot(folder):
    """Every file's bytes, to show that nothing changed."""
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}
