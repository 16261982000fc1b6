"""Does the texture loss help? One small generator, trained three ways and scored by `judge.py`.

    python -m benchmarks.training [--keep FOLDER] [--losses NAME ...]

It needs torch and transformers. The generator is a filtered-noise decoder in the manner of DDSP. It
is told which texture to make and how loud that is over time, so a spectral loss has a paired target
to learn from. It trains on the first halves of the recordings, and is scored on what it makes from
the loudness of the second halves. A run whose sounds are in FOLDER already is not trained again.
"""

import argparse
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.bench import at_20_khz, busy, heading, recordings, row
from soundtex_core import measures

if not (find_spec("torch") and find_spec("transformers")):
    print("skipped: it needs torch and transformers")
    sys.exit(0)

import torch
from torch import nn

from soundtex.torch import TextureLoss

TEXTURES = (
    "norm_rain",
    "norm_fire",
    "norm_stream",
    "norm_Applause_large",
    "norm_SE2-67 Insects In A Swamp",
    "norm_SE3-49 Walking On Gravel",
)
LOSSES, SEEDS = ("spectral", "texture", "both"), (0, 1, 2)
RATE, WINDOW, HOP, LATENT, WIDTH = 20_000, 256, 64, 16, 64
CLIP, CLIPS, STEPS, LEARNING_RATE = 25_600, 24, 600, 3e-3  # samples; clips of each texture
LOUDNESS_SAMPLES = 2001  # 0.1 s
FFT_SIZES = (2048, 1024, 512, 256, 128, 64)
RMS = 0.1


class Generator(nn.Module):
    """Shapes the spectrogram of white noise, from a texture's number, a loudness and more noise."""

    def __init__(self):
        super().__init__()
        self.register_buffer("window", torch.hann_window(WINDOW))
        self.codes = nn.Embedding(len(TEXTURES), LATENT)
        self.spectra = nn.Embedding(len(TEXTURES), WINDOW // 2 + 1)
        nn.init.zeros_(self.spectra.weight)
        self.log_gains = nn.Sequential(
            nn.Conv1d(2 * LATENT + 1, WIDTH, 5, padding="same"),
            nn.GELU(),
            nn.Conv1d(WIDTH, WIDTH, 5, padding="same", dilation=4),
            nn.GELU(),
            nn.Conv1d(WIDTH, WIDTH, 5, padding="same"),
            nn.GELU(),
            nn.Conv1d(WIDTH, WINDOW // 2 + 1, 1),
        )

    def forward(self, textures, log_loudness):
        batch, samples = len(textures), (log_loudness.shape[1] - 1) * HOP
        noise = RMS * torch.randn(batch, samples)
        spectrogram = torch.stft(noise, WINDOW, HOP, window=self.window, return_complex=True)
        latent = torch.randn(batch, LATENT, spectrogram.shape[-1])
        codes = self.codes(textures)[..., None].expand_as(latent)
        log_gains = self.log_gains(torch.cat([latent, codes, log_loudness[:, None]], 1))
        gains = (log_gains + self.spectra(textures)[..., None] + log_loudness[:, None]).exp()
        return torch.istft(spectrogram * gains, WINDOW, HOP, window=self.window, length=samples)


def log_loudness(audio):
    """(sounds, samples) to (sounds, frames): the logarithm of the RMS around each frame."""
    power = nn.functional.avg_pool1d(
        nn.functional.pad(audio.square(), (0, 1))[:, None],
        LOUDNESS_SAMPLES,
        HOP,
        LOUDNESS_SAMPLES // 2,
        count_include_pad=False,
    )
    return torch.log(power[:, 0] / RMS**2 + 1e-6) / 2


def magnitudes(audio):
    return [
        torch.stft(
            audio, size, size // 4, window=torch.hann_window(size), return_complex=True
        ).abs()
        for size in FFT_SIZES
    ]


def spectral_loss(got, wanted):
    """DDSP's: at each scale, the mean absolute difference of magnitudes and of their logarithms."""
    return sum(
        (x - y).abs().mean() + (torch.log(x + 1e-5) - torch.log(y + 1e-5)).abs().mean()
        for x, y in zip(got, wanted, strict=True)
    )


def halves(path):
    audio = at_20_khz(path)
    return np.array_split(audio * RMS / audio.std(), 2)


def as_batch(sounds):
    return torch.tensor(np.array(sounds), dtype=torch.float32)


def trained(firsts, loss_name, seed):
    """Each step takes one clip of each texture."""
    torch.manual_seed(seed)
    generator, textures = Generator(), torch.arange(len(TEXTURES))
    texture_loss = TextureLoss(RATE, taper=False, seconds=CLIP / RATE)
    starts = np.linspace(0, firsts.shape[1] - CLIP, CLIPS).astype(int)
    batches = [
        (log_loudness(clips), magnitudes(clips), texture_loss.statistics(clips))
        for clips in (firsts[:, start : start + CLIP] for start in starts)
    ]
    optimiser = torch.optim.Adam(generator.parameters(), LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS)
    for index in torch.randint(CLIPS, (STEPS,)):
        loudness, spectrograms, statistics = batches[index]
        audio, loss = generator(textures, loudness), 0
        if loss_name != "texture":
            loss = loss + spectral_loss(magnitudes(audio), spectrograms)
        if loss_name != "spectral":
            loss = loss + texture_loss(audio, statistics)
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(generator.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return generator


def sounds_of_run(folder, firsts, seconds, loss_name, seed):
    """(textures, samples), kept as the audio channels of one file."""
    path = folder / f"{loss_name}-{seed}.wav"
    if not path.exists():
        generator, taken = busy(lambda: trained(as_batch(firsts), loss_name, seed))
        with torch.no_grad():
            audio = generator(torch.arange(len(TEXTURES)), log_loudness(as_batch(seconds)))
        soundfile.write(path, audio.numpy().T, RATE, "FLOAT")
        row(f"Training with {loss_name}, seed {seed}", f"{taken:.0f} s")
    return soundfile.read(path)[0].T


def score(runs, firsts, seconds):
    """The judge's scale is the spread of many real sounds, so it comes from 44 recordings."""
    from benchmarks import judge  # which turns gradients off

    def embedded(sounds):
        return np.array([judge.embed(sound, RATE) for sound in sounds])

    among = embedded(half for path in recordings("textures")[::3] for half in halves(path))
    first = embedded(firsts)
    real = judge.distances(embedded(seconds), first, among)
    for loss_name, by_seed in runs.items():
        ratios = np.array([judge.distances(embedded(s), first, among) / real for s in by_seed])
        for network, values in zip(("Whisper", "wav2vec"), ratios.T, strict=True):
            medians = np.median(values, 0)
            each_seed = ", ".join(f"{value:.2f}" for value in medians)
            each_texture = ", ".join(f"{value:.2f}" for value in values.mean(1))
            measured = f"{medians.mean():.2f}; seeds {each_seed}; textures {each_texture}"
            row(f"{loss_name}: {network}, median of the textures", measured)
        pairs = [pair for sounds in by_seed for pair in zip(firsts, sounds, strict=True)]
        copies = [measures.copy(*pair, RATE) for pair in pairs]
        passing = (ratios <= 1).all(-1).mean()
        row(f"{loss_name}: passing; median `copy`", f"{passing:.0%}; {np.median(copies):.2f}")


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder for the sounds")
    parser.add_argument("--losses", nargs="+", choices=LOSSES, default=LOSSES)
    options = parser.parse_args()
    paths = {path.stem: path for path in recordings("textures")}
    firsts, seconds = zip(*(halves(paths[name]) for name in TEXTURES), strict=True)
    torch.set_num_threads(1)
    heading("Training with the texture loss. The scores are a model's")
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        runs = {
            name: [sounds_of_run(folder, firsts, seconds, name, seed) for seed in SEEDS]
            for name in options.losses
        }
    score(runs, firsts, seconds)


if __name__ == "__main__":
    main()
