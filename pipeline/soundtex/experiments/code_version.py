"""A digest of the code behind a result, so that a result is reused only if it would be the same.

A version number will not do. It stays the same while a development install is edited, and it
changes with a release that leaves the result alone.
"""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from pathlib import Path

import soundtex
import soundtex_core
from soundtex_core import compiled, presets
from soundtex_core.model import Model

PACKAGES = {
    package.__name__: Path(str(package.__file__)).parent for package in (soundtex, soundtex_core)
}
# These list sounds, or schedule, move or draw results. They compute none.
IGNORED = tuple(
    f"soundtex.{name}."
    for name in (
        *("sources.folders", "sources.manifests", "execution", "graphs", "locations", "errors"),
        *("figures", "experiments.page", "version"),
    )
)
STAND_IN = "soundtex_core.stand_in"  # which neither measures nor synthesizes
PRESETS = "soundtex_core.presets"  # which imports every kind of model
LIBRARIES = ("av", "numpy", "scipy", "soundfile")  # they decode, compute and draw random numbers


def code_version(function: object, model: object = None) -> str:
    """Hash the source of a function's module and of all that it imports from soundtex.

    Comments, docstrings and layout do not count, and the versions of `LIBRARIES` do. So does
    whether the kernels are compiled, as NumPy's round differently and so give another exemplar.
    With a `model`, only that kind of model counts, with the versions of its plug-ins. Each file
    is read once in a process.
    """
    roots: tuple[str, ...] = (function.__module__,)
    ignored = IGNORED
    if model is not None:
        roots, ignored = (*roots, type(model).__module__), (*ignored, f"{PRESETS}.", f"{STAND_IN}.")
    digest = _digest(roots, ignored, compiled.kernels() is not None)
    points = presets.plugins_of(model.configuration()) if isinstance(model, Model) else []
    if versions := [(point.name, point.dist.version) for point in points if point.dist]:
        return hashlib.sha256(repr((digest, versions)).encode()).hexdigest()[:8]
    return digest


@cache
def _digest(roots: tuple[str, ...], ignored: tuple[str, ...], is_compiled: bool) -> str:
    hashes, waiting = dict[str, str](), list(roots)
    while waiting:
        name = waiting.pop()
        if name not in hashes and not f"{name}.".startswith(ignored) and (file := _source(name)):
            hashes[name], imported = _read(file)
            waiting += imported
    parts = sorted(hashes.items()), _libraries(), is_compiled
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]


@cache
def _libraries() -> list[str]:
    return [metadata.version(name) for name in LIBRARIES]


@cache
def _source(name: str) -> Path | None:
    """Find a module of soundtex without importing it."""
    package, *parts = name.split(".")
    if package not in PACKAGES:
        return None
    path = PACKAGES[package].joinpath(*parts)
    # By its folder's listing, as a disk that ignores case would take a class for its module.
    if path.parent.is_dir() and f"{path.name}.py" in (file.name for file in path.parent.iterdir()):
        return path.with_suffix(".py")
    return path / "__init__.py" if (path / "__init__.py").is_file() else None


@cache
def _read(file: Path) -> tuple[str, list[str]]:
    """Return a module's hash, which covers its data and C++ too, and all that it may import."""
    tree, imported = ast.parse(file.read_bytes()), list[str]()
    for node in _statements(tree):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            imported += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node, clean=False) is not None :]
    digest = hashlib.sha256(ast.dump(tree).encode())
    for other in sorted(file.parent.iterdir()):
        if other.suffix in (".cpp", ".h") or other == file.with_suffix(".json"):
            digest.update(other.read_bytes())
    return digest.hexdigest(), imported


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Like `ast.walk`, but several times as fast, as it enters no expression."""
    yield node
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield from _statements(child)
