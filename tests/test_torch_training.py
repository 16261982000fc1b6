"""What training needs of `soundtex.torch`: padding, options, gradients, warnings and compiling."""

import io
import lzma
from pathlib import Path

import numpy as np
import pytest

from soundtex import SoundtexWarning
from tests.sounds import texture, with_hiss

torch = pytest.importorskip("torch", reason="PyTorch is not installed")

from soundtex.torch import Cochleagram, TextureLoss, TextureStatistics  # noqa: E402
from tests.tensors import SHORT, batch, noise  # noqa: E402

LENGTHS = [7000, 5321, 7000, 900]


def padded(rows, fill=np.nan):
    """A batch whose padding would spoil anything that it reached."""
    return torch.where(torch.arange(rows.shape[-1]) < torch.tensor(LENGTHS)[:, None], rows, fill)


def gradient_of(loss, x, *arguments, **options):
    x = x.clone().requires_grad_()
    return torch.autograd.grad(loss(x, *arguments, **options).sum(), x)[0]


def test_a_padded_row_has_the_statistics_and_the_gradient_of_the_row_alone():
    loss, rows = TextureLoss(16_000, seconds=SHORT, reduction="none"), noise(4, 8000)
    target = batch(texture(1, 16_000))
    together = loss.statistics(padded(rows), torch.tensor(LENGTHS))
    gradients = gradient_of(loss, padded(rows), target, lengths=LENGTHS)
    for index, length in enumerate(LENGTHS):
        row = rows[index : index + 1, :length]
        for name, alone in loss.statistics(row).items():  # the top two channels are empty
            assert (together[name][index] - alone[0])[:30, ...].norm() < 1e-3 * alone.norm(), name
        alone = gradient_of(loss, row, target)[0]
        assert (gradients[index, :length] - alone).norm() < 1e-3 * alone.norm()
        assert not gradients[index, length:].any()


def test_a_target_of_the_same_shape_has_the_same_lengths_unless_it_has_its_own():
    loss, rows = TextureLoss(seconds=SHORT), noise(4, 8000)
    assert loss(padded(rows), padded(rows, 0), LENGTHS) == 0
    assert loss(padded(rows), rows, LENGTHS, target_lengths=[8000] * 4) > 0.1
    longer = torch.nn.functional.pad(rows, (0, 1000))
    assert loss(rows, longer, target_lengths=np.full(4, 8000)) == 0


def test_a_padded_cochleagram_ends_in_zeros():
    module, rows = Cochleagram(seconds=SHORT), noise(4, 8000)
    envelopes = module(padded(rows), LENGTHS)
    assert envelopes.shape == module(rows).shape
    assert (envelopes[:, 0] > 0).sum(1).tolist() == [140, 106, 140, 18]
    assert torch.allclose(envelopes[1, :, :106], module(rows[1:2, :5321])[0], atol=1e-5)


def test_reductions_and_weights_add_up_from_each_sound_and_class():
    x, target = noise(3, 5000), batch(texture(0.5))
    plain = TextureLoss(seconds=SHORT)
    each, parts = TextureLoss(seconds=SHORT, reduction="none")(x, target, by_class=True)
    assert each.tolist() == pytest.approx([plain(row[None], target).item() for row in x], 1e-4)
    assert list(parts) == ["subband_var", "marginals", "env_corr", "mod_power", "mod_c1", "mod_c2"]
    assert torch.allclose(sum(parts.values()), each)
    assert torch.allclose(plain(x, target), each.mean())
    only = TextureLoss(seconds=SHORT, impose="mod_c1", weights={"subband_var": 0})
    assert torch.allclose(only(x, target), parts["mod_c1"].mean())
    weighted = TextureLoss(seconds=SHORT, reduction="sum", weights={"marginals": 3})
    assert torch.allclose(weighted(x, target), (each + 2 * parts["marginals"]).sum())


def test_studio_hears_hiss_and_a_collapse_to_mono():
    left, right = (texture(1, 44_100, seed) for seed in range(2))
    loss = TextureLoss(44_100, model="studio", seconds=1, reduction="none")
    x = batch([left, right], [with_hiss(left), with_hiss(right)], [left, left])
    total, parts = loss(x, x[:1], by_class=True)
    assert total[0] < 1e-3
    assert parts["subband_var"][1] > 1
    assert parts["stereo"][2] > 0.5


@pytest.mark.parametrize("bias", [0, 0.1])
def test_a_network_whose_last_layer_is_zero_learns(bias):
    torch.manual_seed(0)
    layer = torch.nn.Conv1d(1, 1, 17, padding="same")
    torch.nn.init.zeros_(layer.weight)
    torch.nn.init.constant_(layer.bias, bias)
    loss, x = TextureLoss(seconds=SHORT, taper=False), noise(1, 1, 5000)
    smooth = torch.nn.functional.avg_pool1d(x, 5, 1, 2)
    target, optimiser = loss.statistics(smooth), torch.optim.Adam(layer.parameters(), 0.01)
    values = []
    for _ in range(40):
        optimiser.zero_grad()
        value = loss(layer(x), target)
        value.backward()
        optimiser.step()
        values.append(value.item())
    assert values[-1] < 0.5 * min(values[:2])


def test_silence_gets_white_noise_for_a_gradient_unless_it_is_wanted():
    loss, x = TextureLoss(seconds=SHORT, reduction="sum"), torch.zeros(2, 2, 6000)
    x[..., 5000:] = 1
    state = torch.get_rng_state()
    gradient = gradient_of(loss, x, batch(texture(SHORT), np.zeros(5000))[:, None], [5000, 5000])
    assert torch.equal(state, torch.get_rng_state())
    assert gradient[0].norm() == pytest.approx(1, 1e-4)
    assert not gradient[1].any()
    assert not gradient[..., 5000:].any()
    left, right = gradient[0, :, :5000].numpy()
    assert np.abs(np.corrcoef([left, right, np.roll(left, 1)]) - np.eye(3)).max() < 0.1


def test_a_unit_gradient_keeps_its_direction_the_loss_and_later_factors():
    x = noise(3, 5000) * torch.tensor([[1e-3], [1], [1e3]])
    target, factors = batch(texture(0.5)), torch.tensor([2, -0.5, 1])
    plain, unit = (
        TextureLoss(seconds=SHORT, reduction="none", unit_gradient=on) for on in (False, True)
    )
    assert torch.equal(unit(x.clone().requires_grad_(), target), plain(x, target))
    expected = factors[:, None] * torch.nn.functional.normalize(gradient_of(plain, x, target))
    got = gradient_of(lambda x: factors * unit(x, target), x)
    assert torch.allclose(got, expected, atol=1e-4)


def test_it_warns_once_of_power_that_the_model_does_not_hear():
    clean = texture(0.5, 44_100, top_hz=9000)
    loss, x = TextureLoss(44_100, seconds=0.5), batch(clean, with_hiss(clean))
    loss(x[:1], x[:1])
    loss(torch.cat([x[:1], x[1:]], 1), x[:1], [len(clean)])  # padding does not count
    message = "90 % of the power .* above 10 kHz, where mcdermott2011 .* studio hears up to 24 kHz"
    with pytest.warns(SoundtexWarning, match=message) as caught:
        loss(x, x)
    assert len(caught) == 1
    loss(x, x)  # any further warning would be an error
    TextureStatistics(44_100, model="studio", seconds=0.5)(x)
    with pytest.warns(SoundtexWarning, match="above 24 kHz, .* No model hears higher"):
        TextureStatistics(96_000, model="studio", seconds=0)(noise(1, 24_000))


# The default backend takes minutes, so it is left to benchmarks/torch_loss.py.
@pytest.mark.slow
@pytest.mark.skipif(torch.__version__ < "2.13", reason="compiling needs a newer PyTorch")
@pytest.mark.filterwarnings("ignore::DeprecationWarning:torch")
@pytest.mark.parametrize(
    ("backend", "model", "lengths"), [("eager", "studio", None), ("aot_eager", None, [7000, 5500])]
)
def test_it_compiles_as_one_graph(backend, model, lengths):
    torch.compiler.reset()
    loss = TextureLoss(16_000, model=model, unit_gradient=True)
    compiled = torch.compile(loss, fullgraph=True, backend=backend)
    target = loss.statistics(batch(texture(0.5, 16_000)))
    for samples in (7000, 8000):  # neither is the usual length, and the second would be symbolic
        x, options = noise(2, 2, samples), {"lengths": lengths and torch.tensor(lengths)}
        expected = loss(x, target, **options)
        assert torch.allclose(compiled(x.requires_grad_(), target, **options), expected, 1e-3)
        got, expected = (gradient_of(module, x, target, **options) for module in (compiled, loss))
        assert (got - expected).norm() < 1e-2 * expected.norm()


def test_a_loss_that_the_release_0_2_0_pickled_gives_what_it_gave_then():
    packed = Path(__file__).with_name("compatibility") / "fd9aba5-loss.pt.xz"
    saved = torch.load(io.BytesIO(lzma.decompress(packed.read_bytes())), weights_only=False)
    x, y = torch.tensor(np.random.default_rng(0).standard_normal((2, 1, 16_000)))
    assert saved["module"](x, y**3).item() == pytest.approx(saved["loss"], rel=1e-4)
    assert saved["module"].statistics(x.float())["env_mean"].dtype == torch.float64
