"""`soundtex.torch`. `.ci/run torch` installs PyTorch and runs these; without it they skip."""

import copy
import gc
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
import soundfile
import xarray as xr

import soundtex
from soundtex import SoundtexError
from soundtex_core import presets
from tests.conftest import empty_caches
from tests.reference import textbook
from tests.sounds import PROBES, REPOSITORY, arrays, texture, write

torch = pytest.importorskip("torch", reason="PyTorch is not installed")

from soundtex.torch import Cochleagram, TextureLoss, TextureStatistics  # noqa: E402
from tests.tensors import SHORT, batch, first, noise, worst_db  # noqa: E402

# White noise at 44.1 kHz gets this warning, which has tests of its own.
pytestmark = pytest.mark.filterwarnings("ignore:.* hears nothing:soundtex.SoundtexWarning")


def measured(audio, rate=20_000, model=None):
    dataset = soundtex.measure(audio, rate=rate, model=model)
    return {name: dataset[name].to_numpy() for name in dataset}


@pytest.mark.parametrize("probe", ["chirps", "crackle", "swell"])
def test_float32_is_within_35_db_of_the_textbook(probe):
    audio = soundfile.read(PROBES / f"{probe}.wav")[0][:50_037]
    expected, got = textbook.measure(textbook.prepare(audio)), TextureStatistics()(batch(audio))
    assert {k: v.shape[1:] for k, v in got.items()} == {k: v.shape for k, v in expected.items()}
    assert min(textbook.snr(expected, first(got)).values()) > 35


def test_without_the_taper_it_measures_a_loop():
    audio = textbook.prepare(texture(1))
    got = first(TextureStatistics(taper=False, seconds=1)(batch(audio)))
    assert min(textbook.snr(textbook.measure(audio, loop=True), got).values()) > 35


AUDITORY = [name for name, p in presets.PRESETS.items() if p.configuration["kind"] == "auditory"]


def sides(seconds, rate, count=2):
    """(audio_channels, samples), with a part in common that comes later on each side."""
    common = texture(seconds, rate)
    return np.stack([np.roll(common, 9 * k) + k * texture(seconds, rate, k) for k in range(count)])


@pytest.mark.parametrize("kernels", ["", "numpy"])
@pytest.mark.parametrize("model", AUDITORY)
def test_every_auditory_preset_agrees_with_measure(model, kernels, use_kernels):
    use_kernels(kernels)
    rate = presets.preset(model).rate
    audio = sides(2, rate) + 0.01
    got = first(TextureStatistics(rate, model=model, seconds=2)(batch(audio)))
    assert worst_db(measured(audio.T, rate, model), got) > 60


@pytest.mark.parametrize(
    ("model", "audio"),
    [
        ("studio", lambda: sides(4.5, 48_000, 3)),  # long enough for Welch's segments
        ("studio", lambda: sides(2, 48_000, 1)),
        ("kim2016", lambda: sides(17.5, 20_000, 1)),  # two windows of the residual
        ("mcdermott2011", lambda: texture(2) * np.array([[0.9], [-1]])),  # sides that cancel
    ],
)
def test_other_lengths_and_audio_channels_agree_with_measure(model, audio):
    audio, rate = audio(), presets.preset(model).rate
    got = first(TextureStatistics(rate, model=model, seconds=SHORT)(batch(audio)))
    with warnings.catch_warnings(action="ignore"):
        assert worst_db(measured(audio.T, rate, model), got) > 50


def test_studio_resolves_top_channels_that_hold_next_to_nothing():
    audio = batch([texture(2, 44_100, seed, top_hz=11_000) for seed in range(2)])
    module = TextureStatistics(44_100, model="studio", seconds=2)
    assert worst_db(first(module(audio.double())), first(module(audio))) > 45


@pytest.mark.parametrize("model", [None, "mcwalter2017"])
def test_the_cochleagram_is_what_the_statistics_summarise(model):
    audio, module = texture(2), Cochleagram(model=model, seconds=2)
    expected = soundtex.measure(
        audio, rate=20_000, model={"preset": model or presets.DEFAULT, "taper": False}
    )
    envelopes = module(batch(audio, 100 * audio)).numpy()
    assert envelopes.shape == (2, len(module.centres_hz), 2 * module.frame_rate)
    assert module.centres_hz == pytest.approx(expected["channel"].to_numpy())
    for row in envelopes:
        assert row.mean(1) == pytest.approx(expected["env_mean"].to_numpy(), 1e-4)
        assert np.corrcoef(row) == pytest.approx(expected["env_corr"].to_numpy(), abs=1e-3)


def test_a_cochleagram_that_keeps_the_level_has_a_tones_compressed_amplitude():
    module = Cochleagram(keep_level=True, seconds=1)
    tone = np.sin(2 * np.pi * round(module.centres_hz[15]) / 20_000 * np.arange(20_000))
    envelopes = module(batch(0.5 * tone, 30 * tone))[:, 15].numpy()
    assert envelopes == pytest.approx(np.array([[0.5], [30]]) ** 0.3 * np.ones(400), 1e-3)
    assert module(noise(1, 1000)).shape == (1, 32, 20)


@pytest.mark.parametrize("rate", [16_000, 44_100])
def test_other_rates_agree_with_measure(rate):
    audio = texture(2.003, rate)
    got = first(TextureStatistics(rate, seconds=SHORT)(batch(audio)))
    expected = {name: measured(audio, rate)[name] for name in got}
    assert min(textbook.snr(expected, got).values()) > 70


def test_a_sound_depends_neither_on_its_level_nor_on_its_batch():
    module, audio = TextureStatistics(seconds=0.5), texture(0.5)
    alone = first(module(batch(audio)))
    for gain in (1e-8, 1e36):
        assert worst_db(alone, first(module(batch(gain * audio, 0 * audio)))) > 80


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "model"),
    [
        (20_000, None),
        (16_000, None),
        (20_000, "toolbox"),
        (20_000, "mcwalter2017"),
        (20_000, "kim2016"),
        (20_000, "mcdermott2011-histogram"),
        (48_000, "studio"),
    ],
)
def test_gradcheck_passes_in_float64(rate, model):
    loss = TextureLoss(rate, model=model, seconds=SHORT).double()
    x = noise(2, 2, rate // 4, dtype=torch.float64).requires_grad_()
    target = batch(texture(0.5, rate), dtype=torch.float64).requires_grad_()
    assert torch.autograd.gradcheck(loss, (x, target), fast_mode=True, atol=1e-7)
    # The fast mode's tolerance grows with the input, so one direction is also checked closely.
    step = 1e-7 * x.detach().flip(-1)
    (gradient,) = torch.autograd.grad(loss(x, target), x)
    change = (loss(x + step, target) - loss(x - step, target)).item() / 2
    assert (gradient * step).sum().item() == pytest.approx(change, rel=1e-4, abs=0)
    if rate > 16_000:  # at 16 kHz the top channel is empty, and its statistics are of rounding
        statistics = lambda x: tuple(loss.statistics(x).values())  # noqa: E731
        assert torch.autograd.gradcheck(statistics, (x,), fast_mode=True)


AWKWARD = {
    "silence": np.zeros(5000),
    "one sample": np.ones(1),
    "ten samples": texture(1)[:10],
    "constant": np.ones(5000),
    "click": np.eye(1, 5000, 2500)[0],
    "tone": np.sin(np.arange(5000) * np.pi / 10),
    "half silent": np.r_[texture(0.5), np.zeros(10_000)],
    "loudest": 3e38 * np.sign(texture(SHORT)),
    "faint": 1e-15 * texture(SHORT),
    "denormal": 1e-40 * texture(SHORT),
}


@pytest.mark.parametrize(
    ("rate", "model"),
    [
        (20_000, None),
        pytest.param(44_100, None, marks=pytest.mark.slow),
        pytest.param(20_000, "toolbox", marks=pytest.mark.slow),
        pytest.param(44_100, "studio", marks=pytest.mark.slow),
        pytest.param(20_000, "mcdermott2011-histogram", marks=pytest.mark.slow),
        pytest.param(20_000, "mcwalter2017", marks=pytest.mark.slow),
        pytest.param(20_000, "mcdermott2011-uncompressed", marks=pytest.mark.slow),
        pytest.param(20_000, "kim2016", marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_gradients_are_finite_on_awkward_sounds_and_targets(rate, model):
    loss = TextureLoss(rate, model=model, seconds=SHORT)
    for name, audio in AWKWARD.items():
        odd, usual = batch(audio).requires_grad_(), noise(1, 5000).requires_grad_()
        total = loss(odd, usual.detach()) + loss(usual, odd.detach())
        (total + sum(value.sum() for value in loss.statistics(odd).values())).backward()
        assert all(t.isfinite().all() for t in (total, odd.grad, usual.grad)), name


@pytest.mark.parametrize("samples", [5000, 7000])
def test_nothing_is_tied_to_the_cpu(samples):
    loss = TextureLoss(16_000, seconds=5000 / 16_000).to("meta")
    assert {buffer.device.type for buffer in loss.buffers()} == {"meta"}
    x = torch.empty(3, samples, device="meta", requires_grad=True)
    for target in (torch.empty(3, 9000, device="meta"), soundtex.measure(texture(), rate=20_000)):
        loss(x, target).backward()
    assert x.grad.device.type == "meta"
    back = loss.to_empty(device="cpu")
    assert back(noise(1, 5000), noise(1, 6000)) == TextureLoss(16_000)(
        noise(1, 5000), noise(1, 6000)
    )


@pytest.mark.parametrize("model", ["studio", "mcwalter2017", "kim2016", "mcdermott2011-histogram"])
def test_no_other_class_is_tied_to_the_cpu(model):
    x = torch.empty(2, 2, 30_000, device="meta", requires_grad=True)
    loss = TextureLoss(96_000, model=model, seconds=0, unit_gradient=True).to("meta")
    loss(x, x.detach(), [30_000, 25_000]).backward()
    assert x.grad.shape == x.shape


@pytest.mark.parametrize("model", [None, "kim2016", "studio"])
def test_the_kernels_and_their_twin_give_the_same_gradient(model, extension, use_kernels):
    rate = presets.preset(model or presets.DEFAULT).rate
    loss, x = TextureLoss(rate, model=model, seconds=0.5), noise(2, 2, rate // 2).requires_grad_()
    target = loss.statistics(batch(texture(1, rate)))
    value = loss(x, target)
    once, again = (torch.autograd.grad(value, x, retain_graph=True)[0] for _ in range(2))
    assert torch.equal(once, again)
    use_kernels("numpy")
    (twin,) = torch.autograd.grad(loss(x, target), x)
    assert 0 < (once - twin).norm() < 1e-3 * twin.norm()


def test_second_derivatives_and_function_transforms_work():
    loss, x = TextureLoss(seconds=SHORT), noise(2, 5000).requires_grad_()
    target, direction = batch(texture(0.5)), noise(2, 5000).flip(1)

    def gradient(x):
        return torch.autograd.grad(loss(x, target), x, create_graph=True)[0]

    def agree(got, expected):
        return (got - expected).norm() < 1e-2 * expected.norm()

    (curvature,) = torch.autograd.grad(gradient(x), x, direction)
    ahead, behind = (gradient(x.double() + step * direction.double()) for step in (1e-7, -1e-7))
    assert agree(curvature, (ahead - behind) / 2e-7)
    of_batch = torch.func.grad(lambda x: loss(x, target))
    with warnings.catch_warnings(action="ignore"):  # forward mode loads what PyTorch deprecates
        assert agree(torch.func.jvp(of_batch, (x.detach(),), (direction,))[1], curvature)
    of_each = torch.func.vmap(torch.func.grad(lambda row: loss(row[None], target)))(x.detach())
    assert agree(of_each / 2, gradient(x))


def test_double_keeps_no_rounding_and_half_adds_none():
    audio = textbook.prepare(texture(1))
    module = TextureStatistics(model="toolbox", seconds=1).half()
    assert {buffer.dtype for buffer in module.buffers()} == {torch.float32, torch.int64}
    got = first(module.double()(batch(audio, dtype=torch.float64)))
    assert worst_db(textbook.measure(audio, "toolbox"), got) > 170  # float32 gives under 150


def test_half_precision_and_autocast_compute_in_float32():
    loss, x = TextureLoss(seconds=SHORT), noise(2, 5000).bfloat16().requires_grad_()
    target = batch(texture(0.5))
    with torch.autocast("cpu", torch.bfloat16):
        value = loss(x, target)
    value.backward()
    assert value == loss(x.float(), target)
    assert x.grad.isfinite().all()


def test_copies_and_checkpoints_do_not_depend_on_the_lengths_seen():
    loss, x, target = TextureLoss(seconds=SHORT), noise(1, 5000), noise(1, 6000)
    shapes, expected = [buffer.shape for buffer in loss.buffers()], loss(x, target)
    modules = []
    for start in (0, 20):
        for frames in range(start, start + 20):
            loss.statistics(noise(1, 5100 + 100 * frames))
        gc.collect()
        modules.append(sum(issubclass(type(one), torch.nn.Module) for one in gc.get_objects()))
    assert modules[1] < 1.3 * modules[0]  # keeping the filters of every length would double it
    assert [buffer.shape for buffer in loss.buffers()] == shapes
    assert not loss.state_dict()
    for other in (copy.deepcopy(loss), pickle.loads(pickle.dumps(loss))):
        assert other(x, target) == expected


def test_training_can_follow_inference_mode():
    empty_caches()
    with torch.inference_mode():
        loss = TextureLoss(seconds=SHORT).double()
        target = loss.statistics(noise(1, 5000))
        loss(noise(1, 6000), target)
    for samples in (5000, 6000):
        x = batch(texture(1)[:samples]).requires_grad_()
        loss(x, target).backward()
        assert x.grad.abs().max() > 0


def test_every_form_of_a_target_gives_the_same_loss(store):
    library, loss, x = soundtex.open_store(store), TextureLoss(seconds=SHORT), noise(3, 5000)
    paths = [store.parent / "library" / name for name in library["sound"].to_numpy()]
    audio = np.stack([soundfile.read(path)[0] for path in paths])
    each = loss(x, batch(*audio)).item()
    for target in (audio, loss.statistics(batch(*audio)), library, arrays(library)):
        assert loss(x, target).item() == pytest.approx(each, 1e-4)
    one = loss(x, batch(audio[0])).item()
    for target in (audio[0], soundtex.measure(paths[0]), library.isel(sound=0)):
        assert loss(x, target).item() == pytest.approx(one, 1e-4)
    assert abs(one - each) > 0.01
    assert loss(x, x) == 0


def test_distance_takes_a_batch_that_has_gradients():
    x, rain = noise(2, 40_000).requires_grad_(), soundtex.measure(texture(), rate=20_000)
    found = [
        float(soundtex.distance(form, rain, rate=20_000, progress=False)["distance"])
        for form in (x.detach().numpy(), x, list(x), (x, 20_000))
    ]
    assert found == pytest.approx([found[0]] * 4, 1e-4)


def test_measure_many_takes_tensors():
    x = noise(2, 40_000).bfloat16().requires_grad_()
    forms = x, x.detach().float().numpy()
    got, expected = (soundtex.measure_many(form, 20_000, progress=False) for form in forms)
    xr.testing.assert_equal(got["mod_power"], expected["mod_power"])


def test_only_what_is_imposed_counts():
    x = noise(1, 5000)
    target = TextureStatistics(seconds=SHORT)(x)
    target["mod_power"] = 2 * target["mod_power"]  # an error of half the target
    assert TextureLoss(impose="marginals,mod_c1", seconds=SHORT)(x, target) == 0
    declared = {s.name: s for s in presets.preset("mcdermott2011").statistics}
    expected = declared["mod_power"].loss_weight * np.log(1 + 0.5**2)
    assert TextureLoss(seconds=SHORT)(x, target).item() == pytest.approx(expected, 1e-4)


def test_wrong_input_is_told_what_was_expected():
    loss, x = TextureLoss(seconds=SHORT), noise(2, 5000)
    good, toolbox = (soundtex.measure(texture(), rate=20_000, model=m) for m in (None, "toolbox"))
    narrow = TextureStatistics(model="mcdermott2011-7-filters", seconds=SHORT)(x)
    for action, message in [
        (lambda: TextureLoss(rate=44.1), "rate must be a number from 1,000"),
        (lambda: TextureLoss(rate=22_050.5), "whole number of Hz"),
        (lambda: TextureLoss(model="caracalla-ri"), "expects an auditory model"),
        (lambda: TextureLoss(model="natural"), "such as mcdermott2011 or studio"),
        (lambda: TextureLoss(reduction="max"), "mean, sum or none, not 'max'"),
        (lambda: TextureLoss(weights={"rhythm": 1}), "'rhythm', .* choose from subband_var, marg"),
        (lambda: TextureLoss(weights={"mod_c1": -1}), "weight of mod_c1 must be a number from 0"),
        (lambda: TextureLoss(weights=[1, 2]), "dict of classes, not list"),
        (lambda: loss(x, x, [5000]), r"each row: 2 of them, not \(1,\)"),
        (lambda: loss(x, x, [1.0, 0.5]), "whole number of samples .* not torch.float32"),
        (lambda: loss(x, x, "all"), "not this str"),
        (lambda: loss(x, x, [5000, 5001]), "row 1 is 5,001; expected 1 to its 5,000"),
        (lambda: loss(x, x, [0, 5000]), "row 0 is 0"),
        (lambda: loss(x, good, target_lengths=[9]), "target_lengths is for .* audio"),
        (lambda: loss(noise(2, 2, 5000), x), "could be one sound or 2"),
        (lambda: TextureLoss(impose="pitch"), "choose from marginals"),
        (lambda: loss(x[0], x), r"\(batch, samples\), not \(5000,\)"),
        (lambda: loss(x[..., None], x), r"not \(2, 5000, 1\): swap its last two axes"),
        (lambda: loss(x.T, x), "transpose"),
        (lambda: loss(x[:, :0], x), r"not \(2, 0\)"),
        (lambda: loss(x.numpy(), x), "tensor of .*, not ndarray"),
        (lambda: loss(x, x.short()), "the target must be a floating-point"),
        (lambda: loss(x, "rain.wav"), "soundtex.measure"),
        (lambda: loss(x, noise(3, 5000)), "has 3 sounds; expected 1, or the batch's 2"),
        (lambda: loss(x, xr.concat([good] * 3, "sound")), "has 3 sounds"),
        (lambda: loss(x, {}), "lacks subband_var"),
        (lambda: loss(x, narrow), r"has shape \(2, 9\); expected \(32,\)"),
        (lambda: loss(x, toolbox), "expected statistics of mcdermott2011.*toolbox"),
        (lambda: loss(x, good.assign(env_var=good.env_var * np.nan)), "env_var holds NaN"),
        (lambda: loss(x, good.assign(status="failed")), "status is not ok"),
    ]:
        with pytest.raises(SoundtexError, match=message):
            action()


@pytest.mark.slow
def test_150_steps_of_adam_leave_under_0_3_of_the_loss():
    loss, x = TextureLoss(seconds=2), noise(1, 40_000).requires_grad_()
    target, optimiser = loss.statistics(batch(texture(4))), torch.optim.Adam([x], 0.05)
    start = loss(x, target).item()
    for _ in range(150):
        optimiser.zero_grad()
        loss(x, target).backward()
        optimiser.step()
    assert loss(x, target).item() < 0.3 * start
    wanted, got = textbook.measure(textbook.prepare(texture(4))), x[0].detach().double().numpy()
    assert min(textbook.snr(wanted, textbook.measure(textbook.prepare(got))).values()) > 10


@pytest.mark.slow
def test_the_example_trains_its_network(tmp_path):
    script = REPOSITORY / "examples" / "train_with_texture_loss.py"
    arguments = [script, write(tmp_path / "in.wav", texture(4)), tmp_path / "out.wav", "41"]
    lines = subprocess.check_output([sys.executable, *arguments], text=True).splitlines()
    losses = [float(line.split()[-1]) for line in lines]
    assert losses[-1] < 0.5 * losses[0]
    assert soundfile.info(tmp_path / "out.wav").duration == 10
