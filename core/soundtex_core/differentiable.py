"""The names that a PyTorch module pickled by the release 0.2.0 asks for as it loads.

They only receive its filters. The modules of `soundtex.torch` then make those again.
"""

from torch import nn

Filters = _Bands = _Constants = nn.Module
