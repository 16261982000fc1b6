"""The few numbers that summarize a sound. A store keeps them beside its statistics."""

from functools import lru_cache

import numpy as np

from soundtex.analyses import realism
from soundtex.analyses.vectors import Layout, as_batch, masked
from soundtex.threads import one_blas_thread
from soundtex_core.arrays import Statistics
from soundtex_core.model import StatisticsModel, classes
from soundtex_core.signals.noise import reference_noise

DISTANCE = "noise_distance"


def describe_rows(model: StatisticsModel, statistics: Statistics) -> Statistics:
    """Compute the model's own descriptors, each class's distance from noise, and realism.

    `statistics` has every statistic of the model, with sounds along the first axis. Each result is
    (sounds,) in float64. The statistics are first rounded to float32, as a store rounds them, so
    the result is the same before and after they are stored.
    """
    sounds = masked(
        model, {s.name: np.asarray(statistics[s.name], np.float32) for s in model.statistics}
    )
    distances = _noise_distances(model, sounds)
    values = model.describe(sounds)
    values |= {distance_name(group): distance for group, distance in distances.items()}
    if realism.applies_to(model):
        values[realism.NAME] = realism.predict(distances)
    return {name: np.asarray(column, np.float64) for name, column in values.items()}


def descriptor_names(model: StatisticsModel) -> list[str]:
    """List the keys of `describe_rows`, without measuring anything."""
    no_sounds = {s.name: np.empty((0, *s.shape)) for s in model.statistics}
    names = [*model.describe(no_sounds), *map(distance_name, classes(model))]
    return [*names, realism.NAME] if realism.applies_to(model) else names


def distance_name(statistic_class: str) -> str:
    return f"{DISTANCE}_{statistic_class}"


def predicted_realism(model: StatisticsModel, statistics: Statistics) -> float:
    """Predict listeners' rating of one sound's synthesis, for a model that `realism` applies to."""
    return float(describe_rows(model, as_batch(statistics))[realism.NAME][0])


@lru_cache(maxsize=8)
def noise_statistics(model: StatisticsModel) -> Statistics:
    """Measure the seeded pink noise that sounds are compared with.

    The result is kept, and goes into stores, so its rounding must not depend on who asks first.
    """
    with one_blas_thread():
        return model.measure(reference_noise(model.rate))


def _noise_distances(model: StatisticsModel, sounds: Statistics) -> Statistics:
    """Each class's Euclidean distance from pink noise over its imposed entries, leaving out NaN."""
    noise, distances = as_batch(noise_statistics(model)), {}
    for group, names in classes(model).items():
        layout = Layout.of_classes(model, names)
        difference = layout.flat(sounds) - layout.flat(noise)
        distances[group] = np.sqrt(np.nansum(difference**2, 1))
    return distances
