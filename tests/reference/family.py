"""The relatives of the 2011 model computed the obvious way: full rate, float64, no shortcuts.

`measure` takes a model's configuration as plain data, and shares no code with the product.
"""

import numpy as np
from scipy import fft, linalg, signal

from tests.reference.textbook import (
    analytic_bands,
    constant_q_bank,
    erb_number,
    half_cosine,
    octave_bank,
    taper,
)

HALF_OCTAVES = 0.5 * 2 ** (np.arange(19) / 2)


def cochlear_bank(config, n):
    rate, count, times = config["sample_rate"], config["cochlear_filters"], config["overcomplete"]
    hz, top = fft.rfftfreq(n, 1 / rate), min(rate / 2, 20_000)
    if config["cochlear_bank"] == "gammatone":
        erb_numbers = np.linspace(*21.4 * np.log10(1 + 0.00437 * np.array([50, top])), count + 2)
        centres = ((10 ** (erb_numbers[:count] / 21.4) - 1) / 0.00437)[:, None]
        time, widths = np.arange(n) / rate, 1.0183 * (24.7 + centres / 9.265)
        pulses = time**3 * np.exp(-2 * np.pi * widths * time) * np.cos(2 * np.pi * centres * time)
        return fft.rfft(pulses) * (2 * np.pi * widths) ** 4 / (3 * rate) * (hz > 0)
    scale = erb_number if config["cochlear_bank"] == "erb" else np.asarray
    position = np.clip((scale(hz) - scale(20)) / (scale(top) - scale(20)), 0, 1) * (count + 1)
    inner = (
        half_cosine(position - np.arange(times, count * times + 1)[:, None] / times) / times**0.5
    )
    rest, low = np.sqrt(np.maximum(1 - (inner**2).sum(0), 0)), position < count / 2
    bank = np.vstack([rest * (position < 2) * low, inner, rest * (position > count - 1) * ~low])
    return minimum_phase(bank) if config["minimum_phase"] else bank


def minimum_phase(bank):
    log = np.log(np.maximum(bank / bank.max(1, keepdims=True), 1e-3))
    phase = -signal.hilbert(np.hstack([log, log[:, -2:0:-1]])).imag
    return bank * np.exp(1j * phase[:, : bank.shape[1]])


def kaiser(n, centre, low, high):
    count = min(signal.kaiserord(60, centre / 2 / 200)[0] | 1, 799)
    edges = [hz for hz in (low * centre, high * centre) if 0 < hz < 200]
    taps = signal.firwin(count, edges, window=("kaiser", 5.653), pass_zero=low == 0, fs=400)
    return signal.freqz(taps, worN=fft.rfftfreq(n, 1 / 400), fs=400)[1] * np.exp(
        2j * np.pi * fft.rfftfreq(n) * (count // 2)
    )


def kaiser_bank(n, centres, low=0.75, high=1.25):
    first, *middle, last = centres
    inner = [kaiser(n, centre, low, high) for centre in middle]
    return np.array([kaiser(n, first, 0, high), *inner, kaiser(n, last, low, np.inf)])


def linear_bank(n, peaks, width):
    hz = fft.rfftfreq(n, 1 / 400)
    rising = half_cosine((hz - peaks[:, None]) / np.minimum(peaks, width)[:, None])
    return np.where(hz < peaks[:, None], rising, half_cosine((hz - peaks[:, None]) / width))


def modulation_banks(config, n):
    """For power, and for C1 and C2."""
    kind = config["modulation_bank"]
    if kind == "constant_q":
        causal = minimum_phase(octave_bank(64 * n))[:, ::64]  # a phase needs a fine grid
        return constant_q_bank(n), causal if config["minimum_phase"] else octave_bank(n)
    if kind == "linear":
        power = linear_bank(n, np.linspace(0.5, 200, 20), 17.04)
        return power, linear_bank(n, np.linspace(3.1, 167.2, 6), 32.8)
    if kind == "low_pass":
        return (np.array([kaiser(n, config["low_pass_hz"], 0, 1)]),) * 2
    step, edges = (1, (0.75, 1.25)) if kind == "kaiser" else (2, (0.5**0.5, 2**0.5))
    octaves = np.array([kaiser(n, centre, *edges) for centre in (2, 4, 8, 16, 32, 64)])
    return kaiser_bank(n, HALF_OCTAVES[::step], *edges), octaves


def frames_and_residual(bands, bank, order):
    """Kim & Smith's equations 4 to 9, on a signal that goes round."""
    n, window = bands.shape[1], np.sqrt(signal.get_window("hann", 100))
    rms, merged = np.zeros((len(bands), n // 50)), np.zeros_like(bands)
    for frame in range(n // 50):
        where = (frame * 50 + np.arange(-50, 50)) % n
        piece = bands[:, where] * window
        rms[:, frame] = np.sqrt((piece**2).sum(1) / (window**2).sum() + 1e-16)
        merged[:, where] += window * piece / rms[:, frame, None]
    residual = fft.irfft((fft.rfft(merged) * bank).sum(0), n)
    correlation = np.array([residual[: n - lag] @ residual[lag:] for lag in range(order + 1)])
    return rms, np.linalg.solve(linalg.toeplitz(correlation[:-1]), -correlation[1:])


def second_order(first, w):
    envelopes = np.abs(first)
    envelopes -= (envelopes @ w)[..., None]
    bank = kaiser_bank(len(w), HALF_OCTAVES[:17] / 2)
    power = np.array([analytic_bands(row, bank).real ** 2 @ w for row in envelopes])
    return power / (envelopes**2 @ w)[..., None] * (np.arange(19)[:, None] >= np.arange(17))


def histogram(standard, w, bins):
    """By giving each frame a number of tickets in proportion to its weight."""
    tickets = (np.arange(bins * 200) + 0.5) / (bins * 200)
    drawn = [
        row[order][np.searchsorted(np.cumsum(w[order]), tickets)]
        for row, order in zip(standard, np.argsort(standard), strict=True)
    ]
    return np.reshape(drawn, (len(standard), bins, -1)).mean(2)


def rhythm(envelopes):
    quarter, n = np.arange(len(envelopes)) * 4 // len(envelopes), envelopes.shape[1]
    broad = np.array([envelopes[quarter == band].mean(0) for band in range(4)])
    broad = (broad - broad.mean(1, keepdims=True)) / broad.std(1, keepdims=True)
    return np.array([(broad[:, : n - lag] * broad[:, lag:]).mean(1) for lag in range(2, 801, 2)]).T


def fine_spectrum(config, x):
    size = config["sample_rate"] * 4 // 5
    round_trip = np.hstack([x, x[:, : size * 3 // 4]])
    power = signal.welch(round_trip, nperseg=size, noverlap=size * 3 // 4, detrend=False)[1].sum(0)
    gains = cochlear_bank(config, size)[:, 2:] ** 2
    broad = np.log(gains @ power[2:] / gains.sum(1) + 1e-9 * power[2:].mean()) @ gains
    starts = np.r_[2:64, 64:6800:4, 6800 : size // 2 : 40]
    narrow = [piece.mean() for piece in np.split(power, starts)[1:]]
    return 10 * np.log10(narrow / np.exp(broad[starts - 2]) + 1e-4)


def measure(config, x):
    """`x` is (sides, samples), at the model's rate, and an even number of frames long."""
    x = x * 0.01 / np.sqrt(np.mean(x**2))
    bank, classes, found = cochlear_bank(config, x.shape[1]), config["classes"], {}
    bands = analytic_bands(x, bank)
    if config["cochlear_bank"] == "gammatone":
        bands *= 0.01 / np.sqrt(bands.real.var(2).sum())
    if config["envelope"] == "frame_rms":
        rms, found["residual_ar"] = frames_and_residual(
            bands[0].real, bank, config["residual_order"]
        )
        envelopes = rms ** config["compression"]
    else:
        compressed = (np.mean(np.abs(bands) ** 2, 0) + 1e-16) ** (config["compression"] / 2)
        envelopes = signal.resample_poly(compressed, 400, config["sample_rate"], 1, padtype="wrap")
        envelopes = np.maximum(envelopes, 0)

    n = envelopes.shape[1]
    w = taper(n, "paper") if config["taper"] else np.ones(n)
    w /= w.sum()

    def unit(s):
        return s / np.sqrt(np.abs(s) ** 2 @ w)[..., None]

    def correlate(s):
        return (unit(s) * w) @ unit(s).T

    centred = envelopes - (envelopes @ w)[:, None]
    first, octaves = (
        analytic_bands(centred, modulation_bank) for modulation_bank in modulation_banks(config, n)
    )
    c2 = (unit(octaves[:, :-1] ** 2 / np.abs(octaves[:, :-1])).conj() * unit(octaves[:, 1:])) @ w
    found |= {
        "subband_var": bands.real.var(2, ddof=1).mean(0),
        "env_mean": envelopes @ w,
        "env_var": centred**2 @ w / (envelopes @ w) ** 2,
        "env_skew": unit(centred) ** 3 @ w,
        "env_kurt": unit(centred) ** 4 @ w,
        "env_corr": correlate(centred),
        "mod_power": first.real**2 @ w / (centred**2 @ w)[:, None],
        "mod_c1": np.stack([correlate(band.real) for band in octaves.swapaxes(0, 1)[-6:]], -1),
        "mod_c2": np.stack([c2.real, c2.imag], -1),
    }
    if "histogram" in classes:
        found["env_histogram"] = histogram(unit(centred), w, config["histogram_bins"])
    if "mod2_power" in classes:
        found["mod2_power"] = second_order(first, w)
    if "rhythm" in classes:
        found["env_autocorr"] = rhythm(envelopes)
    if "fine_spectrum" in classes:
        found["fine_spectrum"] = fine_spectrum(config, x)
    if len(x) == 2:
        bands = analytic_bands(x, cochlear_bank(config | {"cochlear_filters": 110}, x.shape[1]))
        left, right = np.mean(np.abs(bands) ** 2, 2)
        coherence = np.mean(bands[0] * bands[1].conj(), 1) / np.sqrt(left * right)
        found["level_difference"] = 10 * np.log10(left / right)
        found["coherence"] = np.stack([coherence.real, coherence.imag], -1)
    return found
