"""The C++ kernels, and the choice between them and NumPy.

Each kernel has a twin in NumPy, beside its caller. That twin is the reference: it serves float64,
and machines where the extension could not be built. docs/compiled.md has the details.
"""

from functools import cache
from importlib import import_module
from os import environ
from types import ModuleType

from soundtex_core.compiled.naming import extension_name
from soundtex_core.errors import SoundtexError

VARIABLE = "SOUNDTEX_KERNELS"  # nothing faster than the one of `CHOICES` that it names is used
CHOICES = ("avx512", "avx2", "baseline", "numpy")  # the fastest first


def kernels(*dtypes: object) -> ModuleType | None:
    """Return the kernels for arrays of these types, or None if NumPy is to do the work."""
    single = all(getattr(dtype, "char", None) in ("f", "F") for dtype in dtypes)
    return _choose(environ.get(VARIABLE))[0] if single else None


def available() -> list[str]:
    """Return the `CHOICES` that this install can run on this processor."""
    return [name for name in CHOICES if name == "numpy" or hasattr(_extension(), name)]


def describe() -> str:
    """Say in a line which kernels are in use, and why if they are not the fastest."""
    return _choose(environ.get(VARIABLE))[1]


@cache
def _choose(limit: str | None) -> tuple[ModuleType | None, str]:
    if limit and limit not in CHOICES:
        raise SoundtexError(f"{VARIABLE} is {limit[:40]!r}; choose from {', '.join(CHOICES)}")
    if limit == "numpy":  # without loading the extension, which may be what is at fault
        return None, f"NumPy kernels ({VARIABLE}=numpy)"
    extension = _extension()
    if isinstance(extension, str):
        return None, f"NumPy kernels ({extension})"
    allowed = CHOICES[CHOICES.index(limit) :] if limit else CHOICES
    name = next(name for name in allowed if hasattr(extension, name))
    return getattr(extension, name), f"compiled kernels ({name})"


@cache
def _extension() -> ModuleType | str:
    """Return the extension, or the reason why there is none."""
    try:
        return import_module(f"{__name__}.{extension_name()}")
    except ModuleNotFoundError:
        try:
            return f"{import_module(f'{__name__}._not_built').REASON} when soundtex was installed"
        except ModuleNotFoundError:
            return "the extension was not built from these sources for this Python; install again"
    except ImportError as error:
        return f"the extension does not load: {error}"
