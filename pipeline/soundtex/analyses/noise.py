"""How far sounds are from pink noise."""

from functools import lru_cache

import numpy as np

from soundtex.analyses.vectors import Layout, as_batch
from soundtex_core.arrays import Statistics
from soundtex_core.model import Model, classes
from soundtex_core.signals.noise import reference_noise


@lru_cache(maxsize=8)
def noise_statistics(model: Model) -> Statistics:
    return model.measure(reference_noise(model.rate))


def class_distances(model: Model, noise: Statistics, sounds: Statistics) -> Statistics:
    """Each class's Euclidean distance over its imposed entries, leaving out NaN."""
    distances = {}
    for group, names in classes(model).items():
        layout = Layout.of_classes(model, names)
        difference = layout.flat(sounds) - layout.flat(as_batch(noise))
        distances[group] = np.sqrt(np.nansum(difference**2, 1))
    return distances
