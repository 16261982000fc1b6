"""Train a small network to turn noise into a recording's texture.

python examples/train_with_texture_loss.py rain.wav new.wav [STEPS]
"""

import sys

import soundfile
import torch
from torch import nn

import soundtex
from soundtex.torch import TextureLoss

RATE, WINDOW, HOP, BANDS, LATENT = 20_000, 256, 64, 32, 16


class Generator(nn.Module):
    """Shapes the spectrogram of white noise, with gains that it computes from other noise."""

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("window", torch.hann_window(WINDOW))
        self.log_gains = nn.Sequential(
            nn.Conv1d(LATENT, 64, 5, padding="same"),
            nn.GELU(),
            nn.Conv1d(64, 64, 5, padding="same", dilation=4),
            nn.GELU(),
            nn.Conv1d(64, BANDS, 5, padding="same"),
            nn.Conv1d(BANDS, WINDOW // 2 + 1, 1),
        )

    def forward(self, batch: int, samples: int) -> torch.Tensor:
        noise = torch.randn(batch, samples)
        spectrogram = torch.stft(noise, WINDOW, HOP, window=self.window, return_complex=True)
        gains = self.log_gains(torch.randn(batch, LATENT, spectrogram.shape[-1])).exp()
        return torch.istft(spectrogram * gains, WINDOW, HOP, window=self.window, length=samples)


recording, out, *steps = sys.argv[1:]
torch.manual_seed(0)
target = soundtex.measure(recording)
generator, texture_loss = Generator(), TextureLoss(rate=RATE, taper=False, seconds=2)
optimiser = torch.optim.Adam(generator.parameters(), lr=3e-3)

for step in range(int(steps[0]) if steps else 300):
    loss = texture_loss(generator(batch=2, samples=2 * RATE), target)
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    if step % 10 == 0:
        print(f"step {step}: loss {loss.item():.2f}")

with torch.no_grad():
    audio = generator(batch=1, samples=10 * RATE)[0]
soundfile.write(out, (0.9 * audio / audio.abs().max()).numpy(), RATE)  # the loss sets no level
