"""A MATLAB file of any version, as plain Python values.

A struct becomes a dict, text a str, and numbers an array of MATLAB's shape. A struct array
becomes a list, and a cell array a tuple, each in the order of MATLAB's linear index.
"""

import io
import os
from collections.abc import Iterator
from typing import Any, TypeGuard

import numpy as np

from soundtex.errors import SoundtexError, cause
from soundtex.locations import Location

HEADER_BYTES = 128
MAX_DEPTH = 32  # of structs and cells within each other
_UNREADABLE = "is not a MATLAB file of version 5 to 7.3. In Octave, save it with `save -v7`"


def is_named_mat(source: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".mat")


def load(file: Location) -> dict[str, Any]:
    """Read a file's variables. Objects, function handles and sparse arrays become None."""
    import h5py
    from scipy.io import loadmat

    if not file.is_file():
        raise SoundtexError("is not a file" if file.exists() else "file not found")
    data = file.read_bytes()
    mark = data[HEADER_BYTES - 4 : HEADER_BYTES]  # the version, and the order of bytes
    if mark not in (b"\0\1IM", b"\1\0MI", b"\0\2IM"):
        raise SoundtexError(_UNREADABLE)
    if mark == b"\0\2IM":
        try:
            with h5py.File(io.BytesIO(data)) as root:
                return {name: _from_hdf5(root[name], 0) for name in root if name[0] != "#"}
        except (OSError, KeyError, RuntimeError, ValueError) as error:
            raise SoundtexError(f"is damaged: {cause(error)}") from error
    try:
        variables = loadmat(io.BytesIO(data))
    except Exception as error:  # SciPy's reader has no one type for a damaged file
        raise SoundtexError(f"is damaged: {cause(error)}") from error
    return {name: _from_scipy(v, 0) for name, v in variables.items() if name[0] != "_"}


def _from_scipy(value: Any, depth: int) -> Any:
    if type(value) is not np.ndarray or depth > MAX_DEPTH:
        return None
    if names := value.dtype.names:
        structs = [
            {name: _from_scipy(item[name], depth + 1) for name in names}
            for item in value.ravel("F")
        ]
        return structs[0] if len(structs) == 1 else structs
    if value.dtype == object:
        return tuple(_from_scipy(item, depth + 1) for item in value.ravel("F"))
    return "\n".join(value.ravel()) if value.dtype.kind == "U" else value


def _from_hdf5(node: Any, depth: int) -> Any:
    """Read version 7.3, which stores each array transposed, and cells as references."""

    def followed(references: Any) -> tuple[Any, ...]:
        return tuple(_from_hdf5(node.file[each], depth + 1) for each in references[()].ravel())

    if depth > MAX_DEPTH:
        return None
    kind = np.bytes_(node.attrs.get("MATLAB_class", b""))
    if node.attrs.get("MATLAB_empty"):
        return np.empty((0, 0))
    if not hasattr(node, "dtype"):
        if kind != b"struct":
            return None
        # Only a struct array's fields are bare references, with no class of their own.
        if all(
            "MATLAB_class" in field.attrs or not hasattr(field, "dtype") for field in node.values()
        ):
            return {name: _from_hdf5(field, depth + 1) for name, field in node.items()}
        rows = zip(*map(followed, node.values()), strict=True)
        structs = [dict(zip(node, row, strict=True)) for row in rows]
        return structs[0] if len(structs) == 1 else structs
    if kind == b"cell":
        return followed(node)
    if kind == b"char":
        return node[()].astype("<u2").tobytes().decode("utf-16-le", "replace")
    return None if "MATLAB_object_decode" in node.attrs else np.asarray(node[()]).T


def structs(value: Any, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield every struct within a value, with the expression that names it, such as `all{2}.S`."""
    if isinstance(value, dict):
        yield name, value
        for field, item in value.items():
            yield from structs(item, f"{name}.{field}")
    elif isinstance(value, list | tuple):
        left, right = "()" if isinstance(value, list) else "{}"
        for number, item in enumerate(value, 1):
            yield from structs(item, f"{name}{left}{number}{right}")
