"""`soundtex.torch` on one thread: its speed, its accuracy, and how far Adam gets with its loss."""

import sys

import numpy as np

from benchmarks.bench import at_20_khz, busy, heading, recordings, row
from soundtex.execution.threads import one_blas_thread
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


def speed(paths):
    audio = textbook.prepare(at_20_khz(paths[0]))
    target = TextureStatistics()(as_batch(audio))
    for rate, batch in [(20_000, 1), (20_000, 8), (44_100, 8)]:
        loss, x = TextureLoss(rate), torch.randn(batch, 5 * rate, requires_grad=True)
        jobs = lambda: textbook.measure(audio), lambda loss=loss, x=x: loss(x, target).backward()
        baseline, taken = np.median([[busy(job)[1] for job in jobs] for _ in range(6)][1:], 0)
        measured = f"B/{baseline * batch / taken:.1f} ({1e3 * taken / batch:.0f} ms; B is "
        what = f"Forward and backward, each 5 s sound of a batch of {batch} at {rate:,} Hz"
        row(what, f"{measured}{baseline:.2f} s)", "B/3")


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
    parts = {"speed": speed, "accuracy": accuracy, "descent": descent}
    paths = recordings("textures")
    torch.set_num_threads(1)
    torch.manual_seed(0)
    heading(f"soundtex.torch, with PyTorch {torch.__version__}")
    with one_blas_thread():
        for name in sys.argv[1:] or parts:
            parts[name](paths)


if __name__ == "__main__":
    main()
