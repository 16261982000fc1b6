"""Statistics as the structs of McDermott's Sound Texture Synthesis Toolbox, read and written.

The toolbox keeps a sound's statistics in a struct `S`, and its parameters in a struct `P`.
docs/matlab.md lists the fields of both.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from soundtex import model_choice
from soundtex.errors import OptionError, SoundtexError, errors_about, shortened, warn
from soundtex.locations import Location
from soundtex.sources import mat_files, names
from soundtex.store.datasets import of_many_sounds
from soundtex_core import presets
from soundtex_core.arrays import Array, Statistics, ratio
from soundtex_core.model import Model, Statistic, checked_statistics

FIELDS = {name: name for name in ("subband_var", "env_mean", "env_var", "env_skew", "env_kurt")}
FIELDS |= {"env_corr": "env_C", "mod_power": "mod_power", "mod_c1": "mod_C1", "mod_c2": "mod_C2"}
RMS = 0.01  # the level at which soundtex measures, and the toolbox by default
_VARIABLE = {  # the fields of a model that P can set, and P's names for them
    "sample_rate": "audio_sr",
    "cochlear_filters": "N_audio_channels",
    "compression": "comp_exponent",
    "taper": "measurement_windowing",
}
USUAL_ENVELOPES = 0.3, 1.2  # see `_doubt`; 530 real recordings gave 0.31 to 0.98


def parameters_of(model: Model) -> dict[str, float]:
    """Give the fields of `P` with which the toolbox measures as a model does, or refuse it."""
    fields = model.configuration()
    if fields.get("convention") != "toolbox":
        raise OptionError(
            f"the toolbox's struct holds the statistics of the model toolbox, and those of "
            f"{presets.name_of(model)} are defined otherwise. Use --model toolbox throughout"
        )
    if _variant(*(fields[name] for name in _VARIABLE)) != model:
        raise OptionError(
            f"the toolbox's struct is for models that vary only {', '.join(_VARIABLE)}"
        )
    return {
        "audio_sr": model.rate,
        "N_audio_channels": fields["cochlear_filters"],
        "low_audio_f": 20,
        "hi_audio_f": min(model.rate / 2, 20_000),
        "use_more_audio_filters": 0,
        "lin_or_log_filters": 1,
        "compression_option": 1,
        "comp_exponent": fields["compression"],
        "env_sr": 400,
        "N_mod_channels": 20,
        "low_mod_f": 0.5,
        "hi_mod_f": 200,
        "mod_filt_Q_value": 2,
        "low_mod_f_C12": 1,
        "use_zp": 0,
        "measurement_windowing": 2 if fields["taper"] else 1,
        "desired_rms": RMS,
    }


def _variant(*values: object) -> Model:
    return model_choice.resolve({"preset": "toolbox"} | dict(zip(_VARIABLE, values, strict=True)))


def as_variables(model: Model, ids: Sequence[str], sounds: Statistics) -> dict[str, Any]:
    """Make the struct array `S` and the struct `P`, as `scipy.io.savemat` takes them."""
    structs = np.empty((1, len(ids)), [(field, object) for field in (*FIELDS.values(), "sound")])
    for row, sound in enumerate(ids):
        arrays = (np.atleast_2d(sounds[name][row]).astype(np.float64) for name in FIELDS)
        structs[0, row] = (*arrays, sound)
    return {"S": structs, "P": {name: float(v) for name, v in parameters_of(model).items()}}


def read(file: Location, model: Model | None) -> xr.Dataset:
    """Read every sound's statistics in a .mat file. `model` is the caller's word for theirs."""
    with errors_about(file):
        variables = mat_files.load(file)
        if isinstance(variables.get("model_config"), str) and "subband_var" in variables:
            dataset = _from_export(variables, model)
        else:
            dataset = _from_structs(variables, model, file)
    dataset.encoding["source"] = str(file)
    return dataset


def _from_export(variables: Mapping[str, Any], given: Model | None) -> xr.Dataset:
    """Read the whole arrays that `export` writes by default."""
    model, ids = model_choice.from_attributes(variables), variables.get("sound")
    _require_same(model, given, "its model_config")
    if not (isinstance(ids, tuple) and all(isinstance(sound, str) for sound in ids)):
        raise SoundtexError("sound must be a cell array of the sounds' ids")
    shapes = {s.name: (len(ids), *s.shape) for s in model.statistics}
    shapes |= {"rms": (len(ids),)} if "rms" in variables else {}
    values = {name: _array(variables, name, shape) for name, shape in shapes.items()}
    return of_many_sounds(model, values | {"sound": np.array(ids, object)})


def _from_structs(variables: Mapping[str, Any], given: Model | None, file: Location) -> xr.Dataset:
    everything = dict(
        mat_files.structs(variables, names.escape(file.name.removesuffix(file.suffix)))
    )
    found = {name: struct for name, struct in everything.items() if _has_statistics(struct)}
    if not found:
        raise SoundtexError(f"holds no struct with the fields {', '.join(FIELDS.values())}")
    default = parameters_of(presets.preset("toolbox"))
    model, levels, sounds = given, [], []
    for name, struct in everything.items():
        if default.keys() & struct.keys():
            with errors_about(shortened(name)):
                stated = default | {
                    k: _array(struct, k, (1,)).item() for k in default if k in struct
                }
                its_model = _model_of(stated)
                _require_same(its_model, model, "it")
            model = its_model
            levels.append(stated["desired_rms"])
    assumed, model = (
        model is None,
        model_choice.with_statistics(model or presets.preset("toolbox"), "a .mat file"),
    )
    exponent = parameters_of(model)["comp_exponent"]
    for name, struct in found.items():
        with errors_about(shortened(name)):
            arrays = {s.name: _statistic(struct, s, assumed) for s in model.statistics}
            sounds.append(
                _at_our_level(checked_statistics(model, arrays), levels or [RMS], exponent)
            )
    values = {name: np.stack([sound[name] for sound in sounds]) for name in sounds[0]}
    if assumed and (doubt := _doubt(values, exponent)):
        warn(f"{file}: is read as the toolbox's defaults, as it has no struct P. But {doubt}")
    ids = [struct.get("sound") for struct in found.values()]
    named = all(isinstance(sound, str) and sound for sound in ids) and len(set(ids)) == len(ids)
    return of_many_sounds(
        model, values | {"sound": np.array(ids if named else list(found), object)}
    )


def _has_statistics(struct: Mapping[str, Any]) -> bool:
    """Pass over unfilled slots, and the toolbox's flags and SNRs, which have the same names."""
    present = [struct[field] for field in FIELDS.values() if field in struct]
    shapes = {value.shape for value in present if isinstance(value, np.ndarray)}
    return len(present) > 2 and not ("env_C" in struct and len(shapes) == 1)


def _model_of(stated: Mapping[str, float]) -> Model:
    """Find the model that measures as the toolbox does with these parameters."""
    if stated["compression_option"] == 0:
        stated = {**stated, "compression_option": 1, "comp_exponent": 1.0}
    whole = round(stated["audio_sr"]), round(stated["N_audio_channels"])
    try:
        model = _variant(
            *whole, round(stated["comp_exponent"], 6), stated["measurement_windowing"] != 1
        )
    except OptionError as error:
        culprits = (theirs for ours, theirs in _VARIABLE.items() if ours in str(error))
        found = "".join(f"{name} is {stated[name]:g}, and " for name in culprits)
        raise SoundtexError(f"{found}soundtex has no such model: {error}") from error
    for name, expected in parameters_of(model).items():
        if name != "desired_rms" and not np.isclose(stated[name], expected):
            raise SoundtexError(f"{name} is {stated[name]:g}, and soundtex has only {expected:g}")
    return model


def _require_same(found: Model, expected: Model | None, subject: str) -> None:
    if expected is not None and found != expected:
        field = model_choice.first_difference(expected.configuration(), found.configuration())
        raise SoundtexError(
            f"{subject} is for another model than was given or found before it: {field}"
        )


def _array(
    struct: Mapping[str, Any], field: str, shape: tuple[int, ...], advice: str = ""
) -> Array:
    """Take real numbers of exactly this shape. Only a vector may lie either way."""
    value, expected = struct.get(field), "x".join(map(str, (1, *shape)[-max(2, len(shape)) :]))
    if field not in struct:
        raise SoundtexError(f"has no field {field}; expected {expected} numbers")
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "fiub":
        raise SoundtexError(f"{field} must be {expected} real numbers")
    if value.shape not in (shape, (1, *shape), (*shape, 1)):
        raise SoundtexError(
            f"{field} is {'x'.join(map(str, value.shape))}; expected {expected}{advice}"
        )
    if not np.isfinite(value).all():
        raise SoundtexError(f"{field} holds NaN or infinity")
    return value.reshape(shape).astype(np.float64)


def _statistic(struct: Mapping[str, Any], statistic: Statistic, assumed: bool) -> Array:
    advice = ". For other parameters than the toolbox's defaults, save its struct P in the file"
    field = FIELDS[statistic.name]
    values = _array(struct, field, statistic.shape, advice * assumed)
    if statistic.symmetric and not np.allclose(values, values.swapaxes(0, 1), atol=1e-4):
        raise SoundtexError(f"{field} must be symmetric in its first two dimensions")
    return values


def _at_our_level(sound: Statistics, levels: Sequence[float], exponent: float) -> Statistics:
    """Scale a sound's statistics to `RMS`, and add its own level as `rms`.

    That is the first of `levels` that the band powers bear out, or else their own. They leave out
    a constant offset, which the lowest envelope then holds.
    """
    power = sound["subband_var"].sum()
    if not power:
        raise SoundtexError("subband_var is 0 in every channel, which is silence")
    most = 1.01 * power + 2 * sound["env_mean"][0] ** (2 / exponent)
    level = next((x for x in levels if x > 0 and 0.99 * power <= x**2 <= most), np.sqrt(power))
    return sound | {
        "subband_var": sound["subband_var"] * (RMS / level) ** 2,
        "env_mean": sound["env_mean"] * (RMS / level) ** exponent,
        "rms": np.asarray(level),
    }


def _doubt(sounds: Statistics, exponent: float) -> str | None:
    """Name any sign that the toolbox's defaults did not measure these sounds."""
    spread, skew, kurtosis = (sounds[name] for name in ("env_var", "env_skew", "env_kurt"))
    fourth_moment = np.abs(1 + 6 * spread**2 + 4 * skew * spread**3 + kurtosis * spread**4)
    steady = (2 * sounds["subband_var"]) ** (exponent / 2)  # the envelope of a tone of that power
    sizes = np.median(ratio(sounds["env_mean"] * fourth_moment**0.25, steady), 1)
    if not USUAL_ENVELOPES[0] < np.median(sizes) < USUAL_ENVELOPES[1]:
        return f"env_mean does not suit subband_var with a comp_exponent of {exponent}"
    if np.ptp(sounds["env_corr"].diagonal(0, 1, 2)) < 1e-6:
        return (
            "env_C has a constant diagonal, which their window never gives. If another program "
            "measured it, make sure that env_var is deviation over mean, and not its square"
        )
    return None
