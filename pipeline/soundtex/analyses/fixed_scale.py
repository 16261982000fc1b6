"""The fixed scales of `distance`, on which figures from different corpora can be compared.

This prints what belongs in one of the `FILES`, from stores of that file's model:

    python -m soundtex.analyses.fixed_scale STORE...

Figures that people have published depend on those files, so they must never change.
"""

import json
import sys
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import resources
from typing import Any

import numpy as np

from soundtex.analyses.corpus import Corpus
from soundtex.analyses.vectors import MIN_SHARE, Layout, masked
from soundtex.errors import OptionError, SoundtexError
from soundtex.locations import absolute
from soundtex.model_choice import with_statistics
from soundtex.store.reading import Store
from soundtex_core import presets
from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.model import Model, StatisticsModel, classes

FILES = {"mcdermott2011": "fixed_scale.json", "studio": "fixed_scale_studio.json"}
LEVELS = "env_mean"  # says that a channel is empty; its other statistics then say nothing
LINEAR_SCORES = 3  # z-scores grow as a logarithm past about this, so no one entry swamps a class
AXES = 4  # of each class
MIN_DEVIATION = 1e-3  # under it an entry is constant, as above the Nyquist frequency of the corpus

# A model that hears past `TREBLE_HZ` gets one more class. Its own have only a few entries up there,
# among thousands, and so would miss a gentle low-pass.
TREBLE, TREBLE_HZ, POWERS = "treble", 10_000, "subband_var"


@dataclass(frozen=True, eq=False)
class Scale:
    """The mean and deviation of each imposed entry in a reference corpus.

    An entry whose deviation is 0 does not count. `axes` has each class's first principal axes
    there, as (`AXES`, the class's entries).
    """

    model: StatisticsModel
    mean: Array
    deviation: Array
    axes: list[Array]

    @cached_property
    def classes(self) -> dict[str, slice]:
        """Which entries each class has."""
        layout = Layout.of_classes(self.model)
        groups = layout.for_each_entry([s.group for s in layout.statistics])
        found = {name: np.flatnonzero(groups == name) for name in classes(self.model)}
        slices = {name: slice(entries[0], entries[-1] + 1) for name, entries in found.items()}
        if len(groups) < len(self.mean):
            slices[TREBLE] = slice(len(groups), len(self.mean))
        return slices

    def vectors(self, sounds: Statistics) -> Array:
        """Make (sounds, entries), in which a class's length is the RMS of its z-scores."""
        scores = np.nan_to_num(ratio(_entries(self.model, sounds) - self.mean, self.deviation))
        vectors: Array = LINEAR_SCORES * np.arcsinh(scores / LINEAR_SCORES)
        for entries in self.classes.values():
            vectors[:, entries] /= np.sqrt(entries.stop - entries.start)
        return vectors


def _entries(model: StatisticsModel, sounds: Statistics) -> Array:
    """Make (sounds, entries), with positive statistics as logarithms, and NaN in empty channels."""
    layout, known = Layout.of_classes(model), masked(model, sounds) | {LEVELS: sounds[LEVELS]}
    if "stereo" in classes(model):
        known |= _stereo_of_every_band(known)
    entries = layout.flat(known)
    positive = layout.for_each_entry([s.is_positive for s in layout.statistics])
    entries[:, positive] = np.log(np.maximum(entries[:, positive], MIN_SHARE))
    if model.rate > 2 * TREBLE_HZ:
        return np.hstack([entries, _treble(model, sounds[POWERS].astype(np.float64))])
    return entries


def _stereo_of_every_band(sounds: Statistics) -> Statistics:
    """Give an empty band the mean of the sound's others, so that all mono sounds are alike here."""
    level, coherence = sounds["level_difference"], sounds["coherence"]
    empty = np.isnan(level) | ~coherence.any(-1)  # a band past the Nyquist frequency has exactly 0
    values = np.where(empty[..., None], 0, np.dstack([level, coherence]))
    means = ratio(values.sum(1), (~empty).sum(1, keepdims=True))
    values = np.where(empty[..., None], means[:, None], values)
    return {"level_difference": values[..., 0], "coherence": values[..., 1:]}


def _treble(model: StatisticsModel, powers: Array) -> Array:
    """The power of each channel above `TREBLE_HZ`, in dB over the mean of the octave below it."""
    (declared,) = (statistic for statistic in model.statistics if statistic.name == POWERS)
    centres = np.array(declared.dimensions[0].labels)
    floor = MIN_SHARE * powers.max(1, keepdims=True)
    below = powers[:, (centres > TREBLE_HZ / 2) & (centres <= TREBLE_HZ)].mean(1, keepdims=True)
    below[below <= floor] = np.nan  # an empty octave is nothing to compare with
    return np.asarray(10 * np.log10((powers[:, centres > TREBLE_HZ] + floor) / below))


def of_model(model: Model) -> Scale:
    """The shipped scale of a model, or an error if it has none."""
    name = presets.name_of(model)
    if name not in FILES:
        raise OptionError(f"distance has a fixed scale for {' and '.join(FILES)}, not for {name}")
    return shipped(name)


@cache
def shipped(name: str = presets.DEFAULT) -> Scale:
    saved = json.loads(resources.files(__package__).joinpath(FILES[name]).read_bytes())
    axes = [np.linalg.qr(np.transpose(rounded))[0].T for rounded in saved["axes"]]
    model = with_statistics(presets.from_configuration(saved["model"]), "distance")
    return Scale(model, np.array(saved["mean"]), np.array(saved["deviation"]), axes)


def fit(corpora: list[Corpus]) -> dict[str, Any]:
    """Fit a scale to some corpora, each of which counts the same whatever its size."""
    model = corpora[0].model
    for corpus in corpora:
        corpus.require(2 * AXES, "a scale")
        if corpus.model != model:
            raise SoundtexError(f"{corpus.name}: is not of the model of {corpora[0].name}")
    chunks = [chunk for corpus in corpora for chunk in corpus.each(lambda s, _: s, raw=True)]
    sounds = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}
    weights = np.concatenate([np.full(len(corpus), 1 / len(corpus)) for corpus in corpora])
    entries = np.ma.masked_invalid(_entries(model, sounds))
    mean = np.asarray(np.ma.average(entries, 0, weights))
    deviation = np.sqrt(np.asarray(np.ma.average((entries - mean) ** 2, 0, weights)))
    deviation[deviation < MIN_DEVIATION] = 0
    scale = Scale(model, mean, deviation, [])
    vectors, axes = scale.vectors(sounds), []
    vectors = (vectors - np.average(vectors, 0, weights)) * np.sqrt(weights)[:, None]
    for columns in scale.classes.values():
        first = np.linalg.svd(vectors[:, columns], full_matrices=False)[2][:AXES]
        axes.append((first * np.sign(first.sum(1, keepdims=True))).round(3).tolist())
    return {
        "model": model.configuration(),
        "sounds": [len(corpus) for corpus in corpora],
        "mean": mean.round(3).tolist(),
        "deviation": deviation.round(3).tolist(),
        "axes": axes,
    }


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    try:
        fitted = fit([Corpus.of(Store(absolute(path))) for path in sys.argv[1:]])
    except SoundtexError as error:
        sys.exit(f"error: {error}")
    texts = {key: json.dumps(value, separators=(",", ":")) for key, value in fitted.items()}
    lines = (f'"{key}": {text}' for key, text in texts.items())
    print("{\n" + ",\n".join(lines) + "\n}")
