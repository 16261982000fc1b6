"""A recording taken apart into its events, such as drops or claps, and the bed that they lie on.

An event is a peak of the power over the running median, averaged across bands. It is cut out of the
short-time spectra, and the hole that it leaves is filled with noise at the level of the bed.

Where the events are in a class of their own, as drips in a room are, the bed is a background. But
in rain or applause, ever more events are ever fainter, until they merge. That part of the bed is
the *wash*, and there is more of it when there are more events.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from soundtex_core.arrays import Array, ratio
from soundtex_core.errors import SoundtexError
from soundtex_core.granular.collage import fade_in
from soundtex_core.granular.grains import band_weights, spectrogram

HOP_SECONDS, WINDOW_HOPS, BANDS = 0.003, 4, 16
BLOCK_FRAMES, MEDIAN_BLOCKS = 16, 31  # the running median is of 1.5 s, taken in two steps
MAX_OWN_RISE = 3  # times, of one band's running median
EMPTY = 1e-6  # of the strongest band's power

# An event's peak and its edges are at least so far over the running median, in dB.
CLEAR_DB = 2.5, 1.0  # noise seldom reaches the first
FAINT_DB = 1.0, 0.0  # in a wash, where any peak is likely to be an event
DIP_SHARE = 0.35  # of an event's height, by which the level falls between it and a higher one
# Events are in a class of their own if a range of heights this wide has under this share of them.
VALLEY_DB, VALLEY_SHARE, MIN_CLASS = 2.0, 0.17, 6
MAX_VALLEY_DB = 15
RISE_FRAMES, DECAY_FRAMES = 2, 4  # that an event keeps beyond its edges
WASH_SHARES = 0.01, 0.05  # of a band's power in events: its bed starts to be wash, and is all wash

CHUNK_FRAMES, FLOOR_FRAMES = 2000, 167
OVER_FLOOR = 1.5  # times the bed's power, above which a bin belongs to the event
SPARSEST = 0.25  # the density down to which a thinner wash breaks up into more distinct events


@dataclass(frozen=True, eq=False)
class Events:
    """The `sounds` of a recording's events, each (audio_channels, samples), and their rate.

    `wash` is the share of the bed that is made of faint events, at each of `wash_hz`.
    """

    sounds: list[Array]
    per_second: float
    wash_hz: Array
    wash: Array


def separate(recording: Array, rate: int, density: float) -> tuple[Array, Events]:
    """Return the bed of a recording, (audio_channels, samples), and its events.

    The lower the `density` that they are for, the more of any wash goes to the events.
    """
    hop = round(HOP_SECONDS * rate)
    size, offset = WINDOW_HOPS * hop, recording.mean(1, keepdims=True)
    padded = np.pad(recording, ((0, 0), (size, size + -recording.shape[1] % hop)), "reflect")
    padded -= offset
    weights = band_weights(size, rate, BANDS)
    powers = spectrogram(padded, size, hop, weights)
    spans, has_wash = _event_frames(_heights_db(powers, weights.sum(0)))
    active = np.zeros(len(powers), bool)
    for first, stop in spans:
        active[first:stop] = True
    thinning = float(np.clip(density, SPARSEST, 1)) if has_wash else 1
    bed, alone = _cut_out(padded, hop, active, OVER_FLOOR * thinning**0.4)

    # A frame's centre is half a window after its start. Events that touch share a crossfade.
    sounds, ramp, centre = [], fade_in(hop) ** 2, size // 2 - hop
    for first, stop in spans:
        start, end = first * hop + centre, (stop + 1) * hop + centre
        if size <= (start + end) // 2 < size + recording.shape[1]:  # and not in the padding
            sound = alone[:, start:end].copy()
            sound[:, :hop] *= ramp
            sound[:, -hop:] *= ramp[::-1]
            sounds.append(sound)
    if not sounds:
        raise SoundtexError("has no events that stand out, so it has no density to change")

    shares = ratio(spectrogram(alone, size, 2 * hop, weights).mean(0), powers.mean(0))
    wash = np.interp(shares, WASH_SHARES, (0, 1)) * has_wash
    centres_hz = ratio(fft.rfftfreq(size, 1 / rate) @ weights, weights.sum(0))
    events = Events(sounds, len(sounds) * rate / recording.shape[1], centres_hz, wash)
    bed += offset
    return bed[:, size : size + recording.shape[1]], events


def _heights_db(powers: Array, widths: Array) -> Array:
    """Return how far each frame is over the running median. Wide bands count for more."""
    powers = powers + EMPTY * powers.mean(0).max() + 1e-30
    whole = np.pad(powers, ((0, -len(powers) % BLOCK_FRAMES), (0, 0)), "reflect")
    medians = np.median(whole.reshape(-1, BLOCK_FRAMES, BANDS), 1)
    medians = ndimage.median_filter(medians, (MEDIAN_BLOCKS, 1), mode="mirror")
    # The median follows a swell of all bands, but not a long call in a few of them.
    usual = np.median(medians, 0)
    swell = np.median(medians / usual, 1, keepdims=True)
    medians = np.minimum(medians, MAX_OWN_RISE * usual * np.maximum(swell, 1))
    relative = powers / np.repeat(medians, BLOCK_FRAMES, axis=0)[: len(powers)]
    heights = 10 * np.log10(np.average(relative, 1, np.sqrt(widths)))
    return np.asarray(heights - np.median(heights))


def _event_frames(heights: Array) -> tuple[list[tuple[int, int]], bool]:
    """Return each event's first frame and the one after its last, and whether there is a wash."""
    peaks, found = signal.find_peaks(
        heights, FAINT_DB[0], distance=WINDOW_HOPS, prominence=0, wlen=2 * FLOOR_FRAMES + 1
    )
    peaks = peaks[found["prominences"] >= DIP_SHARE * heights[peaks]]
    valley_db = _valley_db(heights[peaks][heights[peaks] > CLEAR_DB[0]])
    peak_db, edge_db = FAINT_DB if valley_db is None else (valley_db, CLEAR_DB[1])
    peaks = peaks[heights[peaks] > peak_db]
    low = np.r_[0, np.flatnonzero(heights < edge_db), len(heights)]
    following = np.searchsorted(low, peaks)
    firsts = np.maximum(low[following - 1] - RISE_FRAMES, 0)
    stops = np.minimum(low[following] + DECAY_FRAMES, len(heights))
    for index in np.flatnonzero(stops[:-1] > firsts[1:]):  # these two meet, at the dip between
        one, other = peaks[index : index + 2]
        stops[index] = firsts[index + 1] = one + 1 + heights[one + 1 : other].argmin()
    return list(zip(firsts.tolist(), stops.tolist(), strict=True)), valley_db is None


def _valley_db(heights: Array) -> float | None:
    """Return the height that parts a class of events from the fainter peaks, if there is one."""
    lows = np.arange(CLEAR_DB[0], MAX_VALLEY_DB, 0.5)
    above_low, above = ((heights > x[:, None]).sum(1) for x in (lows, lows + VALLEY_DB))
    shares = np.where(above >= MIN_CLASS, ratio(above_low - above + 1, above), np.inf)
    if not np.any(shares < VALLEY_SHARE):
        return None if np.any(heights < CLEAR_DB[0] + 2 * VALLEY_DB) else CLEAR_DB[0]
    first = int(np.argmax(shares < VALLEY_SHARE))
    return float(lows[first] + VALLEY_DB / 2)


def _cut_out(samples: Array, hop: int, active: Array, over_floor: float) -> tuple[Array, Array]:
    """Turn `samples` into the bed. Return it, and what the `active` frames had over it."""
    size, rng = WINDOW_HOPS * hop, np.random.default_rng(0)
    window = (signal.get_window("hann", size) / 1.5**0.5).astype(np.float32)  # squares add to 1
    frames = sliding_window_view(samples, size, axis=1)[:, ::hop]
    change, alone = np.zeros_like(samples), np.zeros_like(samples)
    for chunk in np.array_split(np.arange(len(active)), -(-len(active) // CHUNK_FRAMES)):
        part = slice(chunk[0], chunk[-1] + 1)
        spectra = fft.rfft(frames[:, part] * window)
        noise = rng.standard_normal((len(chunk) - 1) * hop + size, np.float32)
        noise_spectra = fft.rfft(sliding_window_view(noise, size)[::hop] * window)
        noise_spectra /= np.linalg.norm(window)
        parts = _bed_and_events(spectra, active[part], noise_spectra, over_floor)
        for total, added in (change, parts[0] - spectra), (alone, parts[1]):
            pieces = (fft.irfft(added, size) * window).reshape(len(samples), -1, WINDOW_HOPS, hop)
            for step in range(WINDOW_HOPS):
                at = slice((part.start + step) * hop, (part.stop + step) * hop)
                total[:, at] += pieces[:, :, step].reshape(len(samples), -1)
    samples += change
    return samples, alone


def _bed_and_events(
    spectra: Array, active: Array, noise: Array, over_floor: float
) -> tuple[Array, Array]:
    """Split spectra, (audio_channels, frames, bins). `noise`, (frames, bins), has a power of 1."""
    power = np.mean(np.abs(spectra) ** 2, 0)
    idle = ~active
    idle[power.sum(1).argmin()] = True
    # The bed's power is the mean of the idle frames nearby; or with none near, of them all.
    weights = idle[:, None].astype(np.float64)
    near, count = (
        ndimage.uniform_filter1d(x, FLOOR_FRAMES, axis=0).clip(0)
        for x in (power * weights, weights)
    )
    floor = ((near + 0.01 * power[idle].mean(0)) / (count + 0.01)).astype(np.float32)
    smooth = ndimage.uniform_filter(power, 3).clip(0)
    share = ratio(smooth - over_floor * floor, smooth).clip(0) * active[:, None]

    # The noise gets the stereo image of the last idle frame, and not that of the event.
    indices = np.arange(len(idle))
    image = spectra[:, np.maximum.accumulate(np.where(idle, indices, idle.argmax()))]
    image = ratio(image, np.sqrt(np.mean(np.abs(image) ** 2, 0)))
    image *= np.exp(-1j * np.angle(image[np.abs(image).sum((1, 2)).argmax()]))
    missing = np.maximum(floor - (1 - share) ** 2 * smooth, 0) * (share > 0)
    return (1 - share) * spectra + np.sqrt(missing) * noise * image, np.sqrt(share) * spectra
