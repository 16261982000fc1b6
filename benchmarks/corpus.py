"""The corpus analyses: their figures on real sounds, and the time that each command takes."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import soundtex
from benchmarks.bench import SOUNDS, heading, recordings, row, run, seconds_of
from benchmarks.refit_realism import refit
from soundtex.analyses.corpus import Corpus
from soundtex.analyses.similarity import Space

# From the textbook's statistics of the same sounds.
CORRELATIONS = {
    "mod_power": -0.82,
    "env_corr": -0.79,
    "mod_c2": -0.74,
    "mod_c1": -0.66,
    "marginals": -0.36,
}


def textures(store):
    cumulative = soundtex.pca(store).explained_variance_ratio.values.cumsum()
    shares = ", ".join(f"{share:.3f}" for share in cumulative[[0, 1, 9]])
    row("Variance in 1, 2 and 10 components", shares, "0.307, 0.421, 0.635")
    counts = ", ".join(str(np.searchsorted(cumulative, p) + 1) for p in (0.5, 0.8, 0.9))
    row("Components for 50, 80 and 90 %", counts, "4, 29, 55")

    noise = soundtex.variation(store).sel(summary="pink_noise")
    sparser = [
        float((store[name].mean("channel") > noise[name].mean()).mean())
        for name in ("env_var", "env_skew", "env_kurt")
    ]
    listed = ", ".join(f"{share:.1%}" for share in sparser)
    row("Sparser than pink noise: variance, skew, kurtosis", listed, "98%, 98%, 94%")

    distances, rated = soundtex.noise_distance(store), np.isfinite(store.realism.values)
    for name, expected in CORRELATIONS.items():
        rho = stats.spearmanr(distances[name][rated], store.realism.values[rated]).statistic
        row(f"Spearman of rated realism with distance in `{name}`", f"{rho:.3f}", expected)
    fit = refit(Corpus.of(store))["leave_one_out"]
    summary = f"Spearman {fit['spearman']}, RMS error {fit['rms_error']}"
    row(f"`predicted_realism`, each of {fit['sounds']} sounds left out", summary, "0.8")


def neighbours(store):
    corpus = Corpus.of(store)
    space, labels = Space.of(corpus), store.label.values
    parts = corpus.map(lambda sounds, _: space.directions(sounds))
    directions = np.concatenate(parts)
    folds = np.array([Path(sound).name[0] for sound in store.sound.values])
    similarity = np.where(folds[:, None] != folds, directions @ directions.T, -np.inf)
    share = np.mean(labels[similarity.argmax(1)] == labels)
    row("ESC-10: the nearest sound of another fold has the same class", f"{share:.1%}", "79%")


def commands(path, sound, home):
    plot, sql = (
        ("--plot", home / "figure.png"),
        "SELECT label, avg(sparsity) FROM sounds GROUP BY 1",
    )
    for name, *arguments in [
        ("variation", "--by", "label"),
        ("pca",),
        ("noise-distance",),
        ("similar", sound),
        ("query", sql),
        ("export", home / "all.csv"),
        ("report", home / "report"),
    ]:
        forms = (
            [arguments]
            if name in ("query", "export", "report")
            else [arguments, [*arguments, *plot]]
        )
        repeats = 1 if name == "report" else 3
        times = [seconds_of(lambda c=(name, path, *form): run(*c), repeats) for form in forms]
        measured = "; with `--plot` ".join(f"{seconds:.1f} s" for seconds in times)
        row(f"`{name}` on 400 sounds", measured, "30 s" if name == "report" else "5 s")


def main():
    recordings("textures"), recordings("esc10")
    heading("Corpus analyses")
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        textures(soundtex.analyze(SOUNDS / "textures.csv", home / "a.zarr", progress=False))
        clips = soundtex.analyze(SOUNDS / "esc10", home / "b.zarr", progress=False)
        neighbours(clips)
        commands(home / "b.zarr", clips.sound.values[0], home)


if __name__ == "__main__":
    main()
