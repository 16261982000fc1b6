"""`TextureFeatures` on ESC-10's five folds, and the time that `measure_many` takes."""

import tempfile

import numpy as np
import soundfile
from sklearn.model_selection import PredefinedSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import soundtex
from benchmarks.bench import heading, recordings, row, seconds_of, timed
from soundtex.sklearn import TextureFeatures
from soundtex.threads import cores


def accuracy(files):
    labels = [file.parent.name for file in files]
    folds = PredefinedSplit([int(file.name[0]) for file in files])

    def score(what, sounds):
        classifier = make_pipeline(TextureFeatures(), SVC())
        scores, seconds = timed(lambda: cross_val_score(classifier, sounds(), labels, cv=folds))
        by_fold = ", ".join(f"{100 * value:.1f}" for value in scores)
        row(what, f"{100 * scores.mean():.1f} % ({by_fold}) in {seconds:.0f} s", "90 %")

    score("Accuracy, from the files", lambda: files)
    score("Accuracy, measuring once", lambda: soundtex.features(measure(files), scaled=False))


def measure(sounds, **options):
    return soundtex.measure_many(sounds, progress=False, **options)


def speed(files):
    with tempfile.TemporaryDirectory() as folder:
        store = f"{folder}/store.zarr"
        stored = seconds_of(lambda: soundtex.analyze(files, store, workers=0, progress=False))
    seconds = seconds_of(lambda: measure(files, workers=0))
    row("Files on one core", f"{seconds:.1f} s, {seconds / stored:.2f} of analyze's time")
    arrays = [soundfile.read(file, dtype=np.float32) for file in files]
    loop = seconds_of(lambda: [soundtex.measure(samples, rate=rate) for samples, rate in arrays])
    seconds = seconds_of(lambda: measure(arrays, workers=cores()))
    faster = f"{loop / seconds:.1f} times as fast as a loop over measure"
    row(f"Arrays on {cores()} threads", f"{seconds:.1f} s, {faster}")


if __name__ == "__main__":
    clips = recordings("esc10")
    heading(f"In memory, on the {len(clips)} clips of ESC-10")
    accuracy(clips)
    speed(clips)
