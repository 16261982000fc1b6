"""What synthesis aims at, where that is not simply what was measured."""

from functools import lru_cache

import numpy as np

from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.auditory.measuring import measure
from soundtex_core.auditory.settings import EMPTY_POWER, RMS, Settings
from soundtex_core.auditory.spectral import residual
from soundtex_core.auditory.statistics import band_power
from soundtex_core.errors import SoundtexError
from soundtex_core.signals.noise import reference_noise

MIN_OFFSET_POWER = 2e-4  # of the whole; a smaller shortfall may be rounding
SAME_LEVEL = 1e-3
MIN_SPREAD = 1e-8  # of an envelope that has a shape at all
MAX_SEAM, MAX_BESIDE_SEAM = 1e-4, 1e-6  # of the strongest channel's power
SEAM_EXCESS = 4  # times the power that the envelope implies
GEOMETRIC = (band_power.NAME, "env_mean")


def synthesis_target(settings: Settings, measured: Statistics) -> Statistics:
    """The statistics to aim at, from those that were measured and perhaps edited."""
    if not measured[band_power.NAME].any():
        raise SoundtexError(f"{band_power.NAME} is 0 in every channel, which is silence")
    if settings.noise_marginals:
        return _with_marginals_of_noise(settings, measured)
    target = _with_constant_channels_as_noise(settings, _without_the_seam(settings, measured))
    at_level = normalise_level(settings, target)[0]  # if someone has edited the band powers
    same = np.allclose(at_level[band_power.NAME], target[band_power.NAME], SAME_LEVEL, 0)
    return target if same else at_level


def _without_the_seam(settings: Settings, measured: Statistics) -> Statistics:
    """Count as empty the channels that hold only the click where a recording's end joins its start.

    A codec empties the top of the spectrum, and the circular filters then find that click there.
    It sets the band power, which has no taper, 10 to 50 dB above what the tapered envelope has
    room for. No steady sound has both, so an optimiser that aims at both never finishes.
    """
    if not settings.is_wideband or "env_kurt" not in measured:
        return measured
    power, peak = measured[band_power.NAME], measured[band_power.NAME].max()
    implied = implied_power(settings, measured)
    seam = (
        (implied < MAX_BESIDE_SEAM * peak)
        & (SEAM_EXCESS * implied < power)
        & (power < MAX_SEAM * peak)
    )
    return measured | {
        band_power.NAME: np.where(seam, np.minimum(implied, EMPTY_POWER * peak / 2), power)
    }


def implied_power(settings: Settings, statistics: Statistics) -> Array:
    """Band powers from the marginals: E[s^(2 / compression)] / 2, if moments grow geometrically."""
    variance = statistics["env_var"] ** (1 / settings.rules.env_var_exponent)
    skewed = statistics["env_skew"] * variance**1.5
    third = np.maximum(1 + 3 * variance + skewed, 1)  # of the envelope over its mean
    fourth = np.maximum(1 + 6 * variance + 4 * skewed + statistics["env_kurt"] * variance**2, third)
    order = 2 / settings.compression
    return np.asarray(
        statistics["env_mean"] ** order * fourth * (fourth / third) ** (order - 4) / 2
    )


def _with_constant_channels_as_noise(settings: Settings, measured: Statistics) -> Statistics:
    """A nearly constant envelope has no shape worth imposing, so it takes that of noise."""
    target, min_env_var = dict(measured), settings.rules.min_env_var
    if "env_var" in measured and (constant := measured["env_var"] < min_env_var).any():
        for name in {"env_skew", "env_kurt", "mod_power"} & set(measured):
            target[name] = measured[name].copy()
            target[name][constant] = _of_noise(settings)[name][constant]
    return target


def _with_marginals_of_noise(settings: Settings, measured: Statistics) -> Statistics:
    """The means stay, to keep the spectrum. With the shape of noise, they fix the powers."""
    noise = _of_noise(settings)
    louder = ratio(measured["env_mean"], noise["env_mean"]) ** (2 / settings.compression)
    shapes = {name: noise[name] for name in ("env_var", "env_skew", "env_kurt")}
    return _at_level(
        settings, measured | shapes | {band_power.NAME: noise[band_power.NAME] * louder}
    )


@lru_cache(maxsize=4)
def _of_noise(settings: Settings) -> Statistics:
    return measure(settings, reference_noise(settings.sample_rate), loop=False)


def _at_level(settings: Settings, target: Statistics) -> Statistics:
    return band_power.amplified(settings, target, RMS / np.sqrt(target[band_power.NAME].sum()))


def normalise_level(settings: Settings, target: Statistics) -> tuple[Statistics, float]:
    """The target at the model's level, and the constant offset of its sound.

    Band powers add up to the model's level, less what a recording has at 0 Hz. Where they have
    been edited, they can fall short by more than the lowest envelope leaves room for, or exceed it.
    """
    total = float(target[band_power.NAME].sum())
    shortfall = RMS**2 - total
    known = settings.is_tight_frame and "env_mean" in target
    room = float(target["env_mean"][0]) ** (1 / settings.compression) if known else 0
    plausible = MIN_OFFSET_POWER * RMS**2 < shortfall < 2 * room**2
    offset = min(np.sqrt(shortfall), room) if plausible else 0.0
    gain = RMS / np.sqrt(total + offset**2)
    return band_power.amplified(settings, target, gain), float(offset * gain)


def clip_to_valid(statistics: Statistics) -> Statistics:
    """No distribution has a kurtosis under its squared skew plus one."""
    if "env_kurt" not in statistics:
        return statistics
    least = (statistics["env_skew"] ** 2 + 1) * (statistics["env_var"] > MIN_SPREAD)
    return statistics | {"env_kurt": np.maximum(statistics["env_kurt"], least)}


def interpolate(
    settings: Settings, first: Statistics, second: Statistics, share: float
) -> Statistics:
    """Levels go evenly in dB. The rest go evenly, which keeps them possible."""

    def mixed(name: str, one: Array, other: Array) -> Array:
        if name == residual.NAME:
            return residual.interpolate(one, other, share)
        if name in GEOMETRIC:
            return np.asarray(one ** (1 - share) * other**share)
        return np.asarray(one + share * (other - one))

    if share in (0, 1):
        return second if share else first
    return _at_level(settings, {name: mixed(name, first[name], second[name]) for name in first})
