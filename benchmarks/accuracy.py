"""Measuring, against the textbook and the authors' toolbox."""

import os
import tempfile
from multiprocessing import Pool
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile

import soundtex
from benchmarks.bench import at_20_khz, heading, recordings, row
from soundtex_core import compiled
from tests.reference import textbook
from tests.sounds import PROBES, arrays


def worst(audio, measured=None):
    """The lowest SNR of any statistic, and which that is."""
    measured = soundtex.measure(audio, rate=textbook.RATE) if measured is None else measured
    snr = textbook.snr(textbook.measure(textbook.prepare(audio)), arrays(measured))
    return min((db, name) for name, db in snr.items())


def whole(path):
    return worst(at_20_khz(path), soundtex.measure(path))


def of_samples(path):
    return worst(at_20_khz(path))


def awkward(path):
    return worst(at_20_khz(path)[: 997 * 100])


def between_paths(path):
    """The NumPy kernels' statistics of a file stand in for the textbook's."""
    with mock.patch.dict(os.environ, {compiled.VARIABLE: "numpy"}):
        expected = arrays(soundtex.measure(path))
    snr = textbook.snr(expected, arrays(soundtex.measure(path)))
    return min((db, name) for name, db in snr.items())


def has_digital_silence(path):
    audio, rate = soundfile.read(path)
    piece = rate // 20
    return not audio[: len(audio) // piece * piece].reshape(-1, piece).any(1).all()


def report(what, results, target):
    (lowest, name), median = min(results), np.median([db for db, _ in results])
    row(what, f"worst {lowest:.1f} dB ({name}), median {median:.1f} dB", target)


def main():
    textures, clips = recordings("textures"), recordings("esc10")
    heading("Accuracy: each sound's worst statistic")
    probes = [
        textbook.snr(
            dict(np.load(path.with_suffix(".toolbox.npz"))),
            arrays(soundtex.measure(path, model="toolbox")),
        )
        for path in PROBES.glob("*.wav")
    ]
    report(
        "`toolbox` on the probes", [min((db, n) for n, db in p.items()) for p in probes], "100 dB"
    )
    with Pool() as pool:
        report(f"{len(textures)} textures", pool.map(whole, textures), "40 dB")
        report("The same, cut to an awkward length", pool.map(awkward, textures), "40 dB")
        if compiled.kernels():
            both = pool.map(between_paths, textures + clips)
            report("Compiled against NumPy kernels, textures and ESC-10", both, "55 dB")
        silent = [
            path
            for path, has in zip(clips, pool.map(has_digital_silence, clips), strict=True)
            if has
        ]
        report(
            f"{len(silent)} ESC-10 clips with digital silence",
            pool.map(of_samples, silent),
            "40 dB",
        )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.wav"
        audio = np.concatenate([at_20_khz(path) for path in textures[::2]])[: 300 * textbook.RATE]
        soundfile.write(path, audio, textbook.RATE, "FLOAT")
        report("5 minutes of textures, in blocks", [whole(path)], "40 dB")
        store = soundtex.analyze(clips[0].parents[1], Path(folder) / "esc10.zarr", progress=False)
        finite = all(np.isfinite(values).all() for values in arrays(store).values())
        row(
            "ESC-10 analyzed",
            f"{int((store.status == 'ok').sum())} ok, all finite: {finite}",
            f"{len(clips)} ok",
        )


if __name__ == "__main__":
    main()
