"""Fit the model listener's UNITS and NOISE, and print them beside those that it has.

The noise is the level at which its mean rating in `mcdermott-4` is that of the paper's listeners
(Table S1) for the same sounds. If the units change, put them in place before fitting the noise.
With --scores, it only prints finished runs' predictions, beside what the papers say of people.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
from scipy import optimize

import soundtex
from benchmarks.bench import SOUNDS, heading, recordings, row
from soundtex.analyses.vectors import Layout, log_features, masked
from soundtex.listening import model_listener as listener
from soundtex_core import presets

# Between them they have every statistic. Each is taken from the first that has it.
MODELS = ("mcdermott2011-histogram", "mcwalter2017", "kim2016")


def units():
    found = {}
    for model in (listener.hearing_model(presets.preset(name)) for name in MODELS):
        new = [s for s in model.statistics if s.group and s.name not in found]
        squares = []
        for file in recordings("textures"):
            audio, rate = soundfile.read(file)
            halves = [
                soundtex.measure(half, rate=rate, model=model.configuration())
                for half in np.array_split(audio, 2)
            ]
            both = masked(
                model, {s.name: np.stack([h[s.name] for h in halves]) for s in model.statistics}
            )
            squares.append(
                [np.nanmean(np.diff(log_features(Layout((s,)), both), axis=0) ** 2) for s in new]
            )
        for statistic, square in zip(new, np.median(squares, 0), strict=True):
            found[statistic.name] = float(f"{np.sqrt(square):.2g}")
    row("UNITS", found, "as shipped" if found == listener.UNITS else listener.UNITS)


def fitted_noise(judgements):
    def excess(noise):
        return np.mean(listener.rating(judgements["difference"], (1, 7), noise) - judgements.people)

    return optimize.brentq(excess, 1e-3, 100)


def noise(run):
    judgements = pd.read_csv(run / "tables/model-judgements.csv").merge(
        pd.read_csv(run / "tables/model-against-people.csv")
    )
    by_sound, rng = judgements.set_index("sound"), np.random.default_rng(0)
    sounds = by_sound.index.unique()
    again = [fitted_noise(by_sound.loc[rng.choice(sounds, len(sounds))]) for _ in range(200)]
    low, high = np.percentile(again, [2.5, 97.5])
    fit = f"{fitted_noise(judgements):.3f} ({low:.3f} to {high:.3f} over resampled sounds)"
    row(f"NOISE, from {len(sounds)} sounds", fit, listener.NOISE)
    both = by_sound.groupby("sound")[["people", "value"]].mean()
    row("Spearman's correlation with people", f"{both.corr('spearman').iloc[0, 1]:.2f}")
    row("RMS error of a sound's rating", f"{np.sqrt(np.mean((both.value - both.people) ** 2)):.2f}")


def predictions(runs):
    print("| Workflow | Condition | Sounds | Chance | Model-labelled (95 %) | People |")
    print("|---" * 6 + "|")
    for run in runs:
        scores = pd.read_csv(run / "tables/model-scores.csv").query("sounds == 'all'")
        name = json.loads((run / "run.json").read_text())["workflow"]
        for _, score in scores.iterrows():
            paper = "; ".join(map(str, score.filter(["paper_score", "paper_says"]).dropna()))
            chance = "" if pd.isna(score["chance"]) else f"{score['chance']:.2f}"
            mean = "{mean:.2f} ({low:.2f} to {high:.2f})".format_map(score)
            print(f"| {name} | {score['title']} | {score['n']} | {chance} | {mean} | {paper} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="both by default: units, noise")
    parser.add_argument("--run", type=Path, help="a finished mcdermott-4 on textures.csv, to reuse")
    parser.add_argument("--scores", type=Path, nargs="+", metavar="RUN", help="finished runs")
    options = parser.parse_args()
    if options.scores:
        predictions(options.scores)
        return
    recordings("textures")
    heading("The model listener")
    with tempfile.TemporaryDirectory() as folder:
        if "units" in (parts := options.parts or ["units", "noise"]):
            units()
        if "noise" in parts:
            if not options.run:
                soundtex.run_workflow(
                    "mcdermott-4", SOUNDS / "textures.csv", f"{folder}/4", seeds=1
                )
            noise(options.run or Path(folder, "4"))


if __name__ == "__main__":
    main()
