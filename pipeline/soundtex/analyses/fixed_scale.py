"""The fixed scales of `distance`, on which figures from different corpora can be compared.

This prints what belongs in one of the `FILES`, from stores of that file's model:

    python -m benchmarks.refit_scale STORE...

Figures that people have published depend on those files, so they must never change.
"""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import resources

import numpy as np

from soundtex.analyses.vectors import MIN_SHARE, Layout, masked
from soundtex.errors import OptionError
from soundtex.model_choice import with_statistics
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
        scores = np.nan_to_num(ratio(log_entries(self.model, sounds) - self.mean, self.deviation))
        vectors: Array = LINEAR_SCORES * np.arcsinh(scores / LINEAR_SCORES)
        for entries in self.classes.values():
            vectors[:, entries] /= np.sqrt(entries.stop - entries.start)
        return vectors


def log_entries(model: StatisticsModel, sounds: Statistics) -> Array:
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
