"""Sound texture statistics for whole libraries: measure them, store them, synthesize from them."""

import lazy_loader

# `__init__.pyi` lists the public names. Each is imported when it is first used, so that
# `soundtex --help` and each worker load no more than they need.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
