"""Texture statistics and a loss on them, as PyTorch modules. It needs `soundtex[torch]`."""

try:
    import torch  # noqa: F401
except ModuleNotFoundError as error:
    if error.name != "torch":
        raise
    raise ModuleNotFoundError(
        "soundtex.torch needs PyTorch: pip install 'soundtex[torch]'", name="torch"
    ) from None

from soundtex.torch.loss import TextureLoss
from soundtex.torch.measuring import Cochleagram, TextureStatistics

__all__ = ["Cochleagram", "TextureLoss", "TextureStatistics"]
