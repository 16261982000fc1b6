"""The highest SNR of `mod_power` that any loop can have, whatever the optimiser does.

A loop's envelope has a line spectrum, and no taper. So by Parseval's theorem a channel's
`mod_power` is a weighted mean of the modulation filters' responses at those lines, and lies in
their convex hull. A recording's is filtered first and tapered afterwards, and can lie outside it.
So can that of a recording which is longer than the loop, and so has lines between the loop's.
"""

import numpy as np

from soundtex_core.arrays import Array, Statistics
from soundtex_core.auditory import masks
from soundtex_core.auditory.filters import bin_multiplicity
from soundtex_core.auditory.modulation import modulation_banks
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics.modulation_power import ModulationPower

SEARCHED_LINES = 300  # spaced evenly in octaves
SUM_WEIGHT = 30.0  # of the condition that the lines' shares add up to 1


def loop_ceiling_db(settings: Settings, target: Statistics, samples: int) -> float:
    """An upper bound on the SNR of `mod_power`, for every loop of `samples`."""
    banks = modulation_banks(settings, samples, np.float32)
    responses = (banks.power_response / bin_multiplicity(banks.frames))[:, 1:]
    (statistic,) = ModulationPower(settings).declare()
    scored = masks.scored_entries(settings, statistic, masks.strong_channels(target))
    wanted = target["mod_power"]
    error = sum(
        _distance_from_hull(row[bands], responses[bands]) ** 2
        for row, bands in zip(wanted, scored, strict=True)
        if bands.any()
    )
    return float(10 * np.log10(np.sum(wanted[scored] ** 2) / error)) if error else np.inf


def _distance_from_hull(point: Array, corners: Array) -> float:
    """A lower bound on the distance from a point to the convex hull of the columns of `corners`.

    Least squares on some of the corners gives a direction. The result is how far the point lies
    beyond all of the corners in that direction, so it holds even if that search was inexact.
    """
    from scipy.optimize import nnls

    some = corners[:, np.unique(np.geomspace(1, corners.shape[1], SEARCHED_LINES).astype(int)) - 1]
    system = np.vstack([some, np.full(some.shape[1], SUM_WEIGHT)])
    try:
        shares, _ = nnls(system, np.append(point, SUM_WEIGHT))
    except RuntimeError:  # its iterations ran out
        return 0.0
    direction = point - some @ shares
    beyond = direction @ point - np.max(direction @ corners)
    return float(beyond / np.linalg.norm(direction)) if beyond > 0 else 0.0
