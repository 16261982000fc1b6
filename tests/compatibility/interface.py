"""Describe the public interface of whichever soundtex is installed, as plain data."""

import dataclasses
import inspect
import warnings

import pandas as pd
import typer
import xarray as xr

import soundtex
from soundtex.cli.app import app

REQUIRED = "required"


def signatures():
    """Each exported name, with its parameters or its base classes."""
    found = {name: {} for name in soundtex.__all__}
    for name, entry in found.items():
        value = getattr(soundtex, name)
        if isinstance(value, type) and issubclass(value, BaseException):
            entry["bases"] = [base.__name__ for base in value.__mro__[1:]]
        elif callable(value):
            parameters = entry["parameters"] = {}
            for position, p in enumerate(inspect.signature(value).parameters.values()):
                default = REQUIRED if p.default is p.empty else repr(p.default)
                parameters[p.name] = {"default": default}
                if p.kind != p.KEYWORD_ONLY:
                    parameters[p.name] |= {"position": position, "kind": p.kind.name}
    return found


def commands(command=None, name="soundtex"):
    """Each command, with its flags by spelling and its arguments by position."""
    command, parameters = command or typer.main.get_command(app), {}
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for p in command.params:
        entry = {"default": REQUIRED if p.required else repr(p.default)}
        if p in arguments:
            parameters[f"argument {arguments.index(p) + 1}"] = entry | {"values": p.nargs}
        else:
            for flag in (*p.opts, *p.secondary_opts):
                parameters[flag] = entry | {"values": 0 if p.is_flag else p.nargs}
    found = {name: parameters}
    for word, subcommand in getattr(command, "commands", {}).items():
        found |= commands(subcommand, f"{name} {word}")
    return found


def outline(result):
    """What a program could ask of a result: its attributes, keys, variables or columns."""
    if isinstance(result, xr.Dataset):
        dims = {name: " ".join(variable.dims) for name, variable in result.variables.items()}
        return {"data_vars": list(result.data_vars), "dims": dims, "attrs": sorted(result.attrs)}
    if isinstance(result, pd.DataFrame):
        return {"columns": list(map(str, result.columns))}
    if dataclasses.is_dataclass(result):
        return {f.name: outline(getattr(result, f.name)) for f in dataclasses.fields(result)}
    if isinstance(result, dict):
        return {str(key): outline(value) for key, value in result.items()}
    if isinstance(result, list | tuple):
        return "sequence"
    return "number" if isinstance(result, int | float) else type(result).__name__


def _measure_many():
    with warnings.catch_warnings(action="ignore", category=soundtex.SoundtexWarning):  # a bad row
        return soundtex.measure_many("library.csv", workers=0, progress=False)


def _first_row():
    return soundtex.open_store("library.zarr").isel(sound=0)


_SHORT = {"seconds": 0.5, "impose": "env_var", "progress": False}

# Calls as a program would make them, in the folder that `fixtures.unpack` fills.
FIRST_CALLS = {
    "analyze": lambda: soundtex.analyze("library.csv", "new.zarr", workers=0, progress=False),
    "compare": lambda: soundtex.compare("library.zarr", "synthetic", workers=0, progress=False),
    "export": lambda: soundtex.export("library.zarr", "features.csv"),
    "info": lambda: soundtex.info("library.zarr"),
    "measure": lambda: soundtex.measure("sounds/steady/0.wav"),
    "models": lambda: soundtex.models(),
    "morph": lambda: soundtex.morph(
        _first_row(), "sounds/steady/1.wav", "morph", steps=2, **_SHORT
    ),
    "noise_distance": lambda: soundtex.noise_distance("library.zarr"),
    "open_store": lambda: soundtex.open_store("segments.zarr"),
    "pca": lambda: soundtex.pca("library.zarr"),
    "pca with a fit": lambda: soundtex.pca("library.zarr", fit="fit.nc"),
    "pca_statistics": lambda: soundtex.pca_statistics("fit.nc", {1: [-1.0, 1.0]}),
    "query": lambda: soundtex.query("library.zarr", "SELECT * FROM sounds ORDER BY sound"),
    "run_workflow": lambda: soundtex.run_workflow("trial.toml", "library.csv", dry_run=True),
    "similar": lambda: soundtex.similar("library.zarr", "steady-0"),
    "synthesize": lambda: soundtex.synthesize(_first_row(), **_SHORT),
    "synthesize_batch": lambda: soundtex.synthesize_batch(_first_row(), "new", **_SHORT),
    "variation": lambda: soundtex.variation("library.zarr", by="label"),
    "workflows": lambda: soundtex.workflows(),
}
CALLS = FIRST_CALLS | {
    "build_index": lambda: soundtex.build_index("library.zarr", progress=False),
    "distance": lambda: soundtex.distance("library.zarr", "sounds/steady", progress=False),
    "duplicates": lambda: soundtex.duplicates("library.zarr"),
    "features": lambda: soundtex.features("library.zarr").iloc[:, ::100],
    "measure_many": _measure_many,
    "outliers": lambda: soundtex.outliers("library.zarr", by="label"),
    "synthesize_batch, dry run": lambda: soundtex.synthesize_batch(
        _first_row(), "dry", dry_run=True, **_SHORT
    ),
}
