"""The steady background of a recording: the stretches in which nothing stands out from it.

Each band has a usual level, and a usual spread about it. All bands may also swell together, slowly,
as waves do. An event is whatever rises well above that in some band, as a word or a bird does, or
is brief and has much energy, as a knock has. A raindrop is neither, so rain keeps its drops.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from soundtex_core.arrays import Array, ratio
from soundtex_core.errors import SoundtexError
from soundtex_core.granular.grains import MIN_SECONDS, band_weights, spectrogram
from soundtex_core.granular.splicing import spliced

FRAME_SECONDS, BANDS = 0.01, 24
DROP_FRAMES, SMOOTH_FRAMES = 7, 5  # a running median hides what is under half of the first
EMPTY, FAINT, AUDIBLE = 1e-5, 3e-3, 0.1  # a band's power, over the background's in all bands

USUAL_SHARE = 0.35  # of the time, which the background must have to itself in each band
SWELL_FRAMES, SWELL_SPREADS = 41, 4  # a swell lasts at least so long, and is at most so high
FADED_DB = 10  # under the lowest swell
MAX_SPREAD_DB = 4.5  # of the median band; a sound that varies more has no steady background
ROUNDS = 4

MIN_EVENT_FRAMES = 8
NEAR_FRAMES, LESSER_KNOCK = 40, 0.25
KNOCK_SECONDS = 0.5  # a knock has the energy of this much background
# It also has this many times the energy of the drop that nearly every half second has.
OVER_DROPS, DROPS_FRAMES, DROPS_PERCENTILE = 8, 51, 10
FRAMES_BEFORE, FRAMES_AFTER = 4, 12  # that are left out with an event
MIN_STRETCH_FRAMES = 25
# Where birds never stop, the faint ones count as background, until there is enough of it.
LENIENCES, ENOUGH_SECONDS = (1, 1.4, 2), 1.5


@dataclass(frozen=True)
class _Threshold:
    """A rise of so many `spreads`, within limits in dB. One in a masked band counts for less."""

    spreads: float
    least_db: float
    most_db: float
    masked_weight: float

    def exceeded(self, excess: Array, spread: Array, masked: Array) -> Array:
        """Tell in which frames the two bands that stand out most are over it."""
        limits = np.clip(self.spreads * spread, self.least_db, self.most_db)
        rises = excess * np.where(masked, self.masked_weight, 1) / limits
        return np.asarray(np.sort(rises, axis=1)[:, -2:] @ [0.3, 0.7] > 1)


PEAK = _Threshold(7, 8, 16, 0.35)  # an event reaches this somewhere
EDGE = _Threshold(3, 3, 9, 0.8)  # and lasts while it is over this
LESSER = _Threshold(5, 5, 12, 1)  # this is enough near an event, as for a consonant


def background_of(recording: Array, rate: int) -> Array:
    """Return a recording, (audio_channels, samples), with its events cut out."""
    hop = round(FRAME_SECONDS * rate)
    stretches = [recording[:, start * hop : stop * hop] for start, stop in _steady(recording, rate)]
    background = spliced(stretches, rate) if stretches else recording[:, :0]
    if background.shape[1] < 0.99 * MIN_SECONDS * rate:
        raise SoundtexError(
            f"too little steady background to learn from: {background.shape[1] / rate:.2f} s of "
            f"{recording.shape[1] / rate:.2f} s, and the least is {MIN_SECONDS:g} s. "
            "Choose a stretch or a file with longer pauses"
        )
    return background


def _steady(recording: Array, rate: int) -> list[tuple[int, int]]:
    """Return the first frame of each stretch of background, and the frame after its last."""
    hop = round(FRAME_SECONDS * rate)
    padded = np.pad(recording, ((0, 0), (hop // 2, 2 * hop - hop // 2 - 1)), "reflect")
    padded -= recording.mean(1, keepdims=True)
    powers = spectrogram(padded, 2 * hop, hop, band_weights(2 * hop, rate, BANDS)).astype(float)
    starts = np.arange(len(powers)) * hop
    highest, lowest = (f.reduceat(recording, starts, 1) for f in (np.maximum, np.minimum))
    sounding = np.flatnonzero((highest > lowest).any(0))  # digital silence is no background
    if len(sounding) < MIN_STRETCH_FRAMES:
        return []
    steady = np.zeros(len(powers), bool)
    for lenience in LENIENCES:
        steady[sounding] = _is_steady(powers[sounding], lenience)
        if steady.sum() * FRAME_SECONDS >= ENOUGH_SECONDS:
            break
    return [(run.start, run.stop) for (run,) in ndimage.find_objects(ndimage.label(steady)[0])]


def _is_steady(powers: Array, lenience: float) -> Array:
    """Tell which frames of (frames, BANDS) are background, by fitting it to those found so far."""
    reference = float(np.percentile(powers[:, 1:].sum(1), 30)) + 1e-30  # less any rumble
    smooth = ndimage.median_filter(powers / reference + EMPTY, (DROP_FRAMES, 1))
    levels = ndimage.uniform_filter1d(10 * np.log10(smooth), SMOOTH_FRAMES, axis=0)
    swell, faded = _swell(levels)
    slopes, steady = np.ones(BANDS), ~faded  # a band's level follows the swell by its slope
    for _ in range(ROUNDS):
        excess = levels - swell[:, None] * slopes
        usual, spread = _usual(excess[steady])
        excess -= usual
        excess /= lenience
        events = _events(excess, spread, smooth < AUDIBLE, _knocks(powers.sum(1), steady))
        steady = _in_runs_of(~events & ~faded, MIN_STRETCH_FRAMES)
        if steady.sum() < 2 * MIN_STRETCH_FRAMES:
            return steady
        centred = swell[steady] - swell[steady].mean()
        prior = 0.5 * len(centred)  # with little swell to tell by, a slope stays near 1
        slopes = np.clip((centred @ levels[steady] + prior) / (centred @ centred + prior), 0, 1.5)
    heard = np.median(smooth[steady], 0) > FAINT
    return steady & (not heard.any() or bool(np.median(spread[heard]) < MAX_SPREAD_DB))


def _swell(levels: Array) -> tuple[Array, Array]:
    """Return the slow level that most bands share, in dB, and where the recording has faded out.

    If that level is steady for much of the time, a rise far above it is an event and no swell.
    """
    shared = np.percentile(levels - np.percentile(levels, 30, axis=0), 30, axis=1)
    slow = ndimage.uniform_filter1d(ndimage.grey_opening(shared, SWELL_FRAMES), SWELL_FRAMES // 2)
    usual, spread = _usual(slow)
    reach = SWELL_SPREADS * spread + 1
    return np.minimum(slow - usual, reach), shared - usual < -reach - FADED_DB


def _usual(levels: Array) -> tuple[Array, Array]:
    """Return each column's mode among its lower values, and the standard deviation about it.

    They come from the narrowest range that holds `USUAL_SHARE` of the values, so events do not move
    them. For a normal distribution that range is 0.9 deviations wide.
    """
    ordered, count = np.sort(levels, axis=0), max(round(USUAL_SHARE * len(levels)), 1)
    widths = (ordered[count:] - ordered[:-count])[:count]
    lowest = np.take_along_axis(ordered, widths.argmin(0, keepdims=True), 0)[0]
    return lowest + widths.min(0) / 2, widths.min(0) / 0.9


def _knocks(power: Array, steady: Array) -> Array:
    """Return the energy that each moment has over what is around it, with 1 as much as a knock."""
    around = np.maximum(ndimage.median_filter(power, DROPS_FRAMES), np.median(power[steady]))
    excess = ratio(ndimage.uniform_filter1d(power, SMOOTH_FRAMES), around) - 1
    seconds = excess * SMOOTH_FRAMES * FRAME_SECONDS
    drop = np.percentile(ndimage.maximum_filter1d(seconds, DROPS_FRAMES), DROPS_PERCENTILE)
    return np.asarray(seconds / max(KNOCK_SECONDS, OVER_DROPS * drop))


def _events(excess: Array, spread: Array, masked: Array, knocks: Array) -> Array:
    """Tell which frames are in an event: from each peak or knock to its edges, and a little on."""
    peaks, lesser, edges = (t.exceeded(excess, spread, masked) for t in (PEAK, LESSER, EDGE))
    lesser |= knocks > LESSER_KNOCK
    edges |= knocks > 1
    seeds = (peaks & _in_runs_of(edges, MIN_EVENT_FRAMES)) | (knocks > 1)
    events = ndimage.binary_propagation(seeds, mask=edges)
    events |= lesser & ndimage.maximum_filter1d(events, 2 * NEAR_FRAMES + 1)
    size, origin = FRAMES_BEFORE + FRAMES_AFTER + 1, (FRAMES_AFTER - FRAMES_BEFORE) // 2
    return np.asarray(ndimage.maximum_filter1d(events, size, origin=origin))


def _in_runs_of(flags: Array, least: int) -> Array:
    return np.asarray(ndimage.binary_opening(flags, np.ones(least, bool)))
