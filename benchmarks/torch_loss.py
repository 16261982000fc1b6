"""`soundtex.torch` on one thread: its speed, its accuracy, and how far Adam gets with its loss.

Arguments choose among the parts that `main` lists.
"""

import os
import sys
import warnings
from unittest import mock

import numpy as np
import soundfile

import soundtex
from benchmarks.bench import at_20_khz, busy, heading, recordings, row, timed
from soundtex.threads import one_blas_thread
from soundtex_core import presets
from tests.reference import textbook

try:
    import torch
except ModuleNotFoundError:
    print("skipped: PyTorch is not installed")
    sys.exit(0)

from soundtex.torch import TextureLoss, TextureStatistics

STEPS = 150


def as_batch(audio):
    return torch.tensor(audio[None], dtype=torch.float32)


def times(paths, sounds, *jobs):
    """For each job: its processor time for each of its sounds, as a share of B and in ms."""
    audio = textbook.prepare(at_20_khz(paths[0]))
    jobs = lambda: textbook.measure(audio), *jobs
    baseline, *taken = np.median([[busy(job)[1] for job in jobs] for _ in range(10)][1:], 0)
    return [
        f"B/{baseline * sounds / each:.1f} ({1e3 * each / sounds:.0f} ms; B is {baseline:.2f} s)"
        for each in taken
    ]


def step(loss, x, target, **options):
    return lambda: loss(x, target, **options).backward()


def brown_noise(*shape):
    """It has little power above 10 kHz, so the check for that is made at every step."""
    return torch.randn(*shape).cumsum(-1).requires_grad_()


def speed(paths):
    for model, rate, shape in [
        ("mcdermott2011", 20_000, (8,)),
        ("mcdermott2011", 20_000, (1,)),
        ("mcdermott2011", 44_100, (8,)),
        ("mcwalter2017", 20_000, (8,)),
        ("studio", 48_000, (8, 2)),
    ]:
        loss, x = TextureLoss(rate, model=model), brown_noise(*shape, 5 * rate)
        job = step(loss, x, loss.statistics(x[:1].detach() ** 2))
        what = f"Forward and backward, each 5 s sound of {tuple(x.shape)}, with {model}"
        row(what, *times(paths, len(x), job), "B/8" if model == "mcdermott2011" else "")
    loss, x = TextureLoss(), brown_noise(8, 100_000)
    target = loss.statistics(as_batch(at_20_khz(paths[0])))
    with mock.patch.dict(os.environ, SOUNDTEX_KERNELS="numpy"):
        row("A batch of 8 in PyTorch alone", *times(paths, 8, step(loss, x, target)))

    def padded():
        loss(x, target, torch.randint(80_000, 100_000, (8,))).backward()

    row("A batch of 8 with new lengths of 4 to 5 s at each step", *times(paths, 8, padded))


def compiled(paths, model=None, rate=20_000, audio_channels=1):
    torch.compiler.reset()
    loss = TextureLoss(rate, model=model)
    x = torch.randn(8, audio_channels, 5 * rate, requires_grad=True)
    target = loss.statistics(as_batch(at_20_khz(paths[0])))
    fast = torch.compile(loss, fullgraph=True)
    _, seconds = timed(step(fast, x, target))
    row(f"Compiling {model or presets.DEFAULT}, by the clock", f"{seconds:.0f} s")
    values = [module(x, target) for module in (loss, fast)]
    eager, other = (torch.autograd.grad(value, x)[0] for value in values)
    row("The loss: eager, compiled", f"{values[0].item():.6f}, {values[1].item():.6f}", "the same")
    row("Their gradients' relative difference", f"{(other - eager).norm() / eager.norm():.1e}")
    both = times(paths, 8, step(loss, x, target), step(fast, x, target))
    row("Each 5 s sound of a batch of 8: eager; compiled", "; ".join(both))


def compiled_twin(paths):
    """Without the kernels, which is the graph that a GPU gets."""
    with mock.patch.dict(os.environ, SOUNDTEX_KERNELS="numpy"):
        compiled(paths)


def compiled_studio(paths):
    compiled(paths, "studio", 44_100, 2)


def first_row(statistics):
    return {name: value[0].double().numpy() for name, value in statistics.items()}


def least_snr(model, expected, got):
    """In dB, of the worst statistic, over the channels that are not empty."""
    empty, snr = model.empty_channel_mask(expected), []
    for statistic in model.statistics:
        counts = ~empty.get(statistic.name, np.zeros(statistic.shape, bool))
        snr.append(statistic.snr_db(expected[statistic.name][counts], got[statistic.name][counts]))
    return np.nanmin(snr)


def parity(paths):
    sounds = [(at_20_khz(path), 20_000) for path in paths[::40]]
    for path in recordings("ambiences"):
        sounds.append(soundfile.read(path, frames=5 * 44_100))
    for name, preset in presets.PRESETS.items():
        if preset.configuration["kind"] != "auditory":
            continue
        worst = []
        for audio, rate in sounds:
            module = TextureStatistics(rate, model=name, seconds=0)
            measured = soundtex.measure(audio, rate=rate, model=name)
            got = first_row(module(as_batch(audio.T)))
            worst.append(least_snr(module.model, {k: measured[k].to_numpy() for k in got}, got))
        what = f"{name} against `measure`, worst statistic of {len(worst)} sounds"
        row(what, f"{min(worst):.0f} dB", "40 dB")


def padding(paths):
    module, rng, worst = TextureStatistics(), np.random.default_rng(0), []
    for audio in map(at_20_khz, paths[::10]):
        length = int(rng.integers(20_000, 100_000))
        padded = np.r_[audio[:length], np.zeros(120_000 - length)]
        got = module(torch.cat([as_batch(padded), torch.randn(1, 120_000)]), [length, 120_000])
        alone = module(as_batch(audio[:length]))
        worst.append(least_snr(module.model, first_row(alone), first_row(got)))
    row(f"A padded row against the row alone, {len(worst)} sounds", f"{min(worst):.0f} dB", "40 dB")


def gradients(paths):
    """Early in training a generator makes noise, and late it makes something like the target."""
    sounds = [as_batch(0.1 * audio / audio.std()) for audio in map(at_20_khz, paths)]
    targets = list(map(TextureStatistics(), sounds))
    starts = {
        "white noise": [0.1 * torch.randn(1, 40_000)] * len(sounds),
        "2 s of their own": [0.1 * x / x.std() for x in (s[:, 20_000:60_000] for s in sounds)],
    }
    for unit_gradient in (False, True):
        loss = TextureLoss(seconds=2, unit_gradient=unit_gradient)
        for name, batches in starts.items():
            norms = [
                torch.autograd.grad(loss(x.requires_grad_(), target), x)[0].norm().item()
                for x, target in zip(batches, targets, strict=True)
            ]
            what = f"Gradient norm for {len(norms)} textures, from {name}, {unit_gradient=}"
            row(what, f"{min(norms):.3f} to {max(norms):,.3f}; median {np.median(norms):.3f}")


def zero_start(paths):
    loss, left = TextureLoss(seconds=1, taper=False), []
    for audio in map(at_20_khz, paths[::52]):
        target = loss.statistics(as_batch(audio))
        layers = [
            torch.nn.Conv1d(1, 8, 65, padding="same"),
            torch.nn.Conv1d(8, 1, 65, padding="same"),
        ]
        for parameter in layers[-1].parameters():
            torch.nn.init.zeros_(parameter)
        network = torch.nn.Sequential(layers[0], torch.nn.GELU(), layers[1])
        optimiser, values = torch.optim.Adam(network.parameters(), 1e-3), []
        for _ in range(STEPS):
            optimiser.zero_grad()
            value = loss(network(torch.randn(1, 1, 20_000)), target)
            value.backward()
            optimiser.step()
            values.append(value.item())
        left.append(f"{values[0]:.1f}, {values[1]:.1f}, {np.mean(values[-10:]):.1f}")
    row(f"A last layer of zeros: the loss after 0, 1 and {STEPS} steps", "; ".join(left))


def accuracy(paths):
    module, worst = TextureStatistics(), []
    for audio in map(at_20_khz, paths[::10]):
        got = {name: value[0].numpy() for name, value in module(as_batch(audio)).items()}
        worst.append(min(textbook.snr(textbook.measure(textbook.prepare(audio)), got).values()))
    what = f"float32 against the textbook, worst statistic of each of {len(worst)} sounds"
    row(what, f"median {np.median(worst):.0f} dB, least {min(worst):.0f} dB", "35 dB")


def descent(paths):
    loss, left, snr = TextureLoss(), [], []
    for audio in map(at_20_khz, paths[::52]):
        target, x = loss.statistics(as_batch(audio)), torch.randn(1, 100_000, requires_grad=True)
        start, optimiser = loss(x, target).item(), torch.optim.Adam([x], 0.05)
        for _ in range(STEPS):
            optimiser.zero_grad()
            loss(x, target).backward()
            optimiser.step()
        left.append(loss(x, target).item() / start)
        both = (
            textbook.measure(textbook.prepare(a)) for a in (audio, x[0].double().numpy(force=True))
        )
        snr.append(np.mean(np.minimum(list(textbook.snr(*both).values())[1:], 40)))
    what = f"Loss left by {STEPS} steps of Adam from 5 s of white noise, {len(left)} sounds"
    row(what, f"median {np.median(left):.3f}, most {max(left):.3f}", "0.3")
    row("Their mean SNR, by the textbook", f"median {np.median(snr):.0f} dB, least {min(snr):.0f}")


def main():
    functions = [speed, accuracy, parity, padding, gradients, zero_start, descent]
    functions += [compiled, compiled_twin, compiled_studio]
    parts = {part.__name__: part for part in functions}
    warnings.simplefilter("ignore", soundtex.SoundtexWarning)
    paths = recordings("textures")
    torch.set_num_threads(1)
    torch.manual_seed(0)
    heading(f"soundtex.torch, with PyTorch {torch.__version__}")
    with one_blas_thread():
        for name in sys.argv[1:] or parts:
            parts[name](paths)


if __name__ == "__main__":
    main()
