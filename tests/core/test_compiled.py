"""Each compiled kernel, for every instruction set here, against NumPy in float64."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import fft

from soundtex_core import compiled, presets
from soundtex_core.auditory.cochlea import Resolution, cochlea_for
from soundtex_core.auditory.cochlear_banks import cochlear_bank
from soundtex_core.auditory.modulation import EnvelopeSegment, modulation_banks
from soundtex_core.auditory.settings import Settings
from soundtex_core.auditory.statistics.envelope_statistics import EnvelopeStatistics
from soundtex_core.auditory.subbands import Subbands, sum_into_spectra
from soundtex_core.signals import pcm, transforms
from soundtex_core.signals.sound import Sound
from tests.reference import textbook
from tests.slopes import slope
from tests.sounds import texture

SINGLE, DOUBLE = Resolution(2, 1600), Resolution(2, 1600, np.float64)
COCHLEAS = [
    ("mcdermott2011", 5_000, 1),
    ("mcdermott2011", 10_571, 1),  # 211 frames, which is a prime
    ("mcdermott2011-minimum-phase", 11_550, 1),
    ("mcdermott2011-120-filters", 6_500, 1),
    ("mcwalter2017", 10_000, 1),
    ("kim2016", 10_021, 1),
    ("studio", 24_000, 2),
]


@pytest.fixture(params=compiled.available())
def kernels(request, use_kernels):
    use_kernels(request.param)
    return compiled.kernels()


def snr(expected, got):
    assert expected.shape == got.shape
    return 20 * np.log10(np.linalg.norm(expected) / (np.linalg.norm(expected - got) + 1e-300))


def noise_spectra(audio_channels, samples, seed=0):
    noise = np.random.default_rng(seed).standard_normal((audio_channels, samples))
    return fft.rfft(0.01 * noise, norm="forward")


@pytest.mark.parametrize("rows", [1, 5, 19])
def test_transforms_of_any_size(kernels, rows):
    rng = np.random.default_rng(0)
    for size in [*range(1, 70), 462, 2 * 13 * 13, 2 * 211, 2800, 2 * 9001, 17_640]:
        signals = rng.standard_normal((rows, size), np.float32)
        spectra = fft.rfft(signals.astype(float))
        assert snr(spectra, transforms.rfft(signals)) > 115
        for inverse, expected in [
            (False, fft.fft(spectra)),
            (True, fft.ifft(spectra, norm="forward")),
        ]:
            got = transforms.unscaled_dft(spectra.astype(np.complex64), inverse=inverse)
            assert snr(expected, got) > 110
        for other in (size, 2 * size + 2, size // 4 * 2 + 2):  # which pad and cut the spectra
            got = transforms.irfft(spectra.astype(np.complex64), other, norm="forward")
            assert snr(fft.irfft(spectra, other, norm="forward"), got) > 110


@pytest.mark.parametrize("sample_bytes", [2, 3])
@pytest.mark.parametrize("channels", [1, 2, 5])
def test_unpacking_gives_every_integer_exactly(kernels, channels, sample_bytes):
    full_scale = 2 ** (8 * sample_bytes - 1)
    for count in (2, 17, 1001):
        integers = np.random.default_rng(0).integers(-full_scale, full_scale, (count, channels))
        integers[0], integers[-1] = -full_scale, full_scale - 1
        data = b"".join(int(n).to_bytes(sample_bytes, "little", signed=True) for n in integers.flat)
        samples = pcm.unpack(b"\xff" * (4 - sample_bytes) + data, channels, sample_bytes)
        assert samples.dtype == np.float32
        assert np.array_equal(samples, integers.T / full_scale)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_levels_of_any_length(kernels, dtype):
    rng = np.random.default_rng(0)
    for count in [*range(1, 40), 2048, 2049, 10_007]:
        samples = (rng.uniform(1, 2, 3 * count) * rng.integers(-1, 2, 3 * count)).astype(dtype)[::3]
        energy = pytest.approx(np.sum(samples.astype(float) ** 2), rel=1e-5)
        expected = samples.min(), samples.max(), energy, np.count_nonzero(samples)
        assert pcm.levels(samples) == expected
        samples[rng.integers(count)] = np.nan
        assert np.isnan(pcm.levels(samples).energy)


@pytest.mark.parametrize("options", [{}, {"wrap": False, "core": slice(13, 77)}])
@pytest.mark.parametrize(("preset", "samples", "audio_channels"), COCHLEAS)
def test_envelopes_and_powers(kernels, preset, samples, audio_channels, options):
    settings, spectra = presets.preset(preset).settings, noise_spectra(audio_channels, samples)
    expected = cochlea_for(settings, samples, DOUBLE).forward(spectra, **options)
    got = cochlea_for(settings, samples, SINGLE).forward(spectra.astype(np.complex64), **options)
    assert snr(expected.envelopes, got.envelopes) > 100
    assert got.power == pytest.approx(expected.power, rel=1e-4)


@pytest.mark.parametrize("part", ["envelopes", "power"])
@pytest.mark.parametrize(("preset", "samples", "audio_channels"), COCHLEAS)
def test_the_adjoint_passes_finite_differences(kernels, preset, samples, audio_channels, part):
    rng, settings = np.random.default_rng(0), presets.preset(preset).settings
    single, double = (cochlea_for(settings, samples, r) for r in (SINGLE, DOUBLE))
    spectra = noise_spectra(audio_channels, samples)
    grad_envelopes = rng.standard_normal((settings.channels, single.frames)) * (part != "power")
    grad_power = rng.standard_normal(settings.channels) * (part == "power")

    def loss(x):
        response = double.forward(x)
        return np.vdot(grad_envelopes, response.envelopes) + grad_power @ response.power

    got, expected = (
        cochlea.adjoint(cochlea.forward(x, trace=True), grad_envelopes, grad_power)
        for cochlea, x in [(single, spectra.astype(np.complex64)), (double, spectra)]
    )
    assert snr(expected, got) > 70
    direction = noise_spectra(audio_channels, samples, 1)
    assert np.vdot(got, direction).real == pytest.approx(slope(loss, spectra, direction), rel=2e-3)


@pytest.mark.parametrize("frames", [100, 211])
def test_the_preconditioners_gains(kernels, frames):
    filters, spectra = cochlear_bank(Settings(), 50 * frames), noise_spectra(2, 50 * frames)
    phases = [len(band.gain) // frames + 1 for band in filters]
    gain = np.random.default_rng(0).random((len(filters), frames), np.float32)

    def scaled(dtype, x):
        groups = Subbands(filters, phases, frames, dtype).groups
        return sum_into_spectra(groups, [g.scaled(x, gain[g.channels]) for g in groups], x.shape[1])

    assert snr(scaled(np.float64, spectra), scaled(np.float32, spectra.astype(np.complex64))) > 110


@pytest.mark.parametrize("loop", [True, False])
@pytest.mark.parametrize(
    ("preset", "channels", "frames"),
    [
        ("mcdermott2011", 32, 1200),
        ("mcdermott2011", 1, 100),
        ("mcdermott2011-minimum-phase", 19, 799),
        ("mcdermott2011-linear-modulation", 9, 400),
        ("toolbox", 5, 422),
        ("mcwalter2017-first-order", 36, 422),
        ("mcwalter2017-low-pass-150", 3, 400),
    ],
)
def test_modulation_statistics_and_their_adjoint(kernels, preset, channels, frames, loop):
    rng, settings = np.random.default_rng(0), presets.preset(preset).settings
    envelopes = rng.gamma(3, size=(channels, frames)) + rng.gamma(2, size=frames)
    envelope_stats = EnvelopeStatistics(settings)

    def results(dtype):
        banks = modulation_banks(settings, frames * settings.frame, dtype)
        segment = EnvelopeSegment(envelopes.astype(dtype), banks, None if loop else banks.tapered)
        means = envelope_stats.means([segment])
        values = envelope_stats.values(means)
        yield from values.values()
        for name in values if loop else ():
            grad_values = {other: np.zeros(value.shape) for other, value in values.items()}
            grad_values[name] = np.random.default_rng(1).standard_normal(values[name].shape)
            if channels > 1 or name not in ("env_corr", "mod_c1"):  # which would be constant
                yield envelope_stats.gradient(segment, means, grad_values).grad_envelopes()

    for expected, got in zip(results(np.float64), results(np.float32), strict=True):
        assert snr(expected, got) > 80


@pytest.mark.parametrize(
    ("preset", "seconds"),
    [
        ("mcdermott2011", 1.3),
        ("mcdermott2011", 4.135),
        ("mcwalter2017", 1.5),
        ("kim2016", 1),
        ("studio", 1.5),
    ],
)
def test_both_paths_give_the_same_statistics(extension, use_kernels, preset, seconds):
    model = presets.preset(preset)
    sound = Sound.of(texture(seconds, model.rate))
    got = model.measure(sound)
    use_kernels("numpy")
    assert compiled.kernels() is None
    assert min(model.snr(model.measure(sound), got).values()) > 70


def test_threads_that_share_a_cochlea_get_what_each_would_alone(extension):
    cochlea = cochlea_for(Settings(), 20_000, SINGLE)

    def there_and_back(seed):
        response = cochlea.forward(noise_spectra(1, 20_000, seed).astype(np.complex64), trace=True)
        return cochlea.adjoint(response, response.envelopes, response.power)

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(there_and_back, range(24)))
    np.testing.assert_array_equal(together, list(map(there_and_back, range(24))))


def test_a_spectrum_that_is_too_short_is_refused_and_not_read(extension):
    with pytest.raises(ValueError, match="end before the filters"):
        cochlea_for(Settings(), 20_000, SINGLE).forward(np.zeros((1, 5000), np.complex64))


def test_digital_silence_gives_the_floor(kernels):
    response = cochlea_for(Settings(), 5_000, SINGLE).forward(np.zeros((1, 2501), np.complex64))
    assert response.envelopes == pytest.approx(textbook.ENVELOPE_FLOOR**0.3, rel=1e-5)
