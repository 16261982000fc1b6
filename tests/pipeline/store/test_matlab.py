"""MATLAB files both ways. The statistics in them are the real toolbox's, of the probes."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest
import soundfile
import xarray as xr
from scipy.io import loadmat, savemat

import soundtex
from tests.programs import run
from tests.reference import textbook
from tests.sounds import REPOSITORY

PROBES = REPOSITORY / "tests/reference/probes"
RENAMED = {"env_corr": "env_C", "mod_c1": "mod_C1", "mod_c2": "mod_C2"}
SHAPES = dict.fromkeys(["subband_var", "env_mean", "env_var", "env_skew", "env_kurt"], (1, 32))
SHAPES |= {"env_C": (32, 32), "mod_power": (32, 20), "mod_C1": (32, 32, 6), "mod_C2": (32, 6, 2)}


def probe(name):
    with np.load(PROBES / f"{name}.toolbox.npz") as saved:
        return {RENAMED.get(key, key): np.atleast_2d(saved[key]) for key in saved}


SWELL, CRACKLE = probe("swell"), probe("crackle")


def save_5(file, variables):
    """A list stands for a struct array, and a tuple for a cell array."""

    def converted(value):
        if isinstance(value, dict):
            return {name: converted(item) for name, item in value.items()}
        if isinstance(value, list):
            rows = [tuple(converted(struct).values()) for struct in value]
            return np.array(rows, [(name, object) for name in value[0]])
        if isinstance(value, tuple):
            return np.array([*map(converted, value), None], object)[:-1]
        return value

    savemat(file, converted(variables), do_compression=True)
    return file


def save_73(file, variables):
    def references(values):
        stored = [write(root["#refs#"], str(next(numbers)), item).ref for item in values]
        return np.array(stored, h5py.ref_dtype)[:, None]

    def write(group, name, value):
        if isinstance(value, dict | list):
            node, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    write(node, field, value[field])
                else:
                    node[field] = references(struct[field] for struct in value)
        elif isinstance(value, tuple):
            node, kind = group.create_dataset(name, data=references(value)), "cell"
        elif isinstance(value, str):
            units = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
            node, kind = group.create_dataset(name, data=units), "char"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    numbers = iter(range(1000))
    with h5py.File(file, "w", userblock_size=512) as root:
        root.create_group("#refs#")
        for name, value in variables.items():
            write(root, name, value)
    with file.open("r+b") as opened:
        opened.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return file


def assert_holds(row, struct):
    ours = {theirs: name for name, theirs in RENAMED.items()}
    for field in SHAPES:
        np.testing.assert_allclose(row[ours.get(field, field)], struct[field].squeeze(), rtol=1e-9)


@pytest.mark.parametrize("save", [save_5, save_73])
@pytest.mark.parametrize(
    ("variables", "ids"),
    [
        (SWELL, ["old"]),
        (
            {"anything": {name: v.T if len(v) == 1 else v for name, v in SWELL.items()}},
            ["old.anything"],
        ),
        ({"S": [CRACKLE, SWELL]}, ["old.S(1)", "old.S(2)"]),
        ({"all": ("text", {"stats": CRACKLE}, SWELL)}, ["old.all{2}.stats", "old.all{3}"]),
        ({"S": [CRACKLE | {"sound": "Zoë"}, SWELL | {"sound": "b"}]}, ["Zoë", "b"]),
        (
            {
                "P": {"audio_sr": 20000, "env_sr": 400, "constraint_set": dict.fromkeys(SHAPES, 1)},
                "SNRs": dict.fromkeys(SHAPES, np.ones(32)),
                "target_S": SWELL | {"subband_ac": (np.ones(3), np.ones(5))},
            },
            ["old.target_S"],
        ),
    ],
    ids=["bare fields", "columns", "struct array", "cells", "named", "workspace"],
)
def test_structs_are_found_wherever_they_are(tmp_path, save, variables, ids):
    found = soundtex.read_matlab(save(tmp_path / "old.mat", variables))
    assert (found["sound"].values.tolist(), found.attrs["model"]) == (ids, "toolbox")
    assert_holds(found.isel(sound=-1), SWELL)


def test_we_write_what_the_toolbox_measured_and_read_it_back(tmp_path):
    measured = soundtex.measure(PROBES / "swell.wav", model="toolbox").assign_coords(sound="Zoë")
    soundtex.export(measured, tmp_path / "ours.mat", toolbox=True)
    struct = loadmat(tmp_path / "ours.mat")["S"][0, 0]
    for field, shape in SHAPES.items():
        assert (struct[field].shape, struct[field].dtype) == (shape, np.float64)
        np.testing.assert_allclose(struct[field], SWELL[field], rtol=1e-6, atol=1e-9)
    assert_holds(soundtex.read_matlab(tmp_path / "ours.mat").sel(sound="Zoë"), struct)


def test_the_default_model_is_exported_only_under_our_own_names(tmp_path):
    measured, file = soundtex.measure(PROBES / "swell.wav"), tmp_path / "ours.mat"
    with pytest.raises(soundtex.SoundtexError, match="--model toolbox"):
        soundtex.export(measured, file, toolbox=True)
    assert not file.exists()
    soundtex.export(measured, file)
    again = soundtex.read_matlab(file).isel(sound=0, drop=True)
    assert again.attrs["model"] == "mcdermott2011"
    xr.testing.assert_allclose(again, measured[list(again)])
    with pytest.raises(soundtex.SoundtexError, match="convention was toolbox and is now paper"):
        soundtex.read_matlab(file, model="toolbox")


def test_the_parameters_choose_the_model(tmp_path):
    model = {"preset": "toolbox", "cochlear_filters": 24, "compression": 1, "taper": False}
    measured = soundtex.measure(PROBES / "crackle.wav", model=model)
    struct = {RENAMED.get(name, name): array.values for name, array in measured.items()}
    del struct["rms"]
    given = {"N_audio_channels": 24, "compression_option": 0, "measurement_windowing": 1}
    with_them = soundtex.read_matlab(save_5(tmp_path / "a.mat", {"S": struct, "params": given}))
    told = soundtex.read_matlab(save_5(tmp_path / "b.mat", {"S": struct}), model=model)
    assert with_them.attrs == told.attrs == measured.attrs


def test_another_level_is_brought_to_ours_and_kept_as_rms(tmp_path):
    loud = SWELL | {
        "subband_var": SWELL["subband_var"] * 25,
        "env_mean": SWELL["env_mean"] * 5**0.3,
    }
    found = soundtex.read_matlab(
        save_5(tmp_path / "a.mat", {"S": loud, "P": {"desired_rms": 0.05}})
    )
    assert_holds(found.isel(sound=0), SWELL)
    unstated = soundtex.read_matlab(save_5(tmp_path / "b.mat", {"S": loud}))
    xr.testing.assert_allclose(unstated.drop_vars("sound"), found.drop_vars("sound"), rtol=5e-3)
    assert found["rms"].item() == 0.05


@pytest.mark.parametrize(
    ("model", "sign"),
    [("mcdermott2011", "deviation over mean"), ("mcdermott2011-uncompressed", "comp_exponent")],
)
def test_statistics_of_another_definition_draw_a_warning(tmp_path, model, sign):
    measured = soundtex.measure(PROBES / "swell.wav", model=model)
    struct = {RENAMED.get(name, name): array.values for name, array in measured.items()}
    with pytest.warns(soundtex.SoundtexWarning, match=sign):
        soundtex.read_matlab(save_5(tmp_path / "a.mat", {"S": struct}))


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"x": np.ones(3)}, "holds no struct with the fields subband_var, "),
        (
            {"S": SWELL | {"mod_power": SWELL["mod_power"].T}},
            "S: mod_power is 20x32; expected 32x20",
        ),
        ({"S": [SWELL, SWELL | {"env_mean": np.ones(9)}]}, "S(2): env_mean is 1x9; expected 1x32"),
        ({"S": {k: v for k, v in SWELL.items() if k != "mod_C2"}}, "has no field mod_C2"),
        ({"S": SWELL | {"mod_C2": 1j * SWELL["mod_C2"]}}, "mod_C2 must be 32x6x2 real"),
        ({"S": SWELL | {"env_C": np.nan * SWELL["env_C"]}}, "env_C holds NaN"),
        ({"S": SWELL | {"env_C": np.tril(SWELL["env_C"])}}, "env_C must be symmetric"),
        ({"S": SWELL | {"env_var": -SWELL["env_var"]}}, "env_var cannot be under 0"),
        ({"S": SWELL, "P": {"lin_or_log_filters": 3}}, "P: lin_or_log_filters is 3, and"),
        ({"S": SWELL, "P": {"compression_option": 2}}, "compression_option is 2"),
        ({"S": SWELL, "P": {"audio_sr": 16000}}, "sample_rate must be from 20,000"),
        ({"S": SWELL, "P": {"audio_sr": 44100}}, "P: audio_sr is 44100, and "),
        ({"S": SWELL, "P": {"N_audio_channels": 1}}, "P: N_audio_channels is 1, and "),
        ({"S": SWELL, "P": {"audio_sr": 32000}}, "hi_audio_f is 10000"),
        ({"S": SWELL, "P": [{"comp_exponent": 0.3}, {"comp_exponent": 0.5}]}, "another model"),
        (b"# Created by Octave 7.3.0", "save -v7"),
        (b"MATLAB 5.0".ljust(124) + b"\0\1IM" + b"\17\0\0\0\77\0\0\0cut short", "is damaged"),
        (b"MATLAB 7.3".ljust(124) + b"\0\2IM", "is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_file_is_told_what_was_expected(tmp_path, variables, message):
    file = tmp_path / "old.mat"
    file.write_bytes(variables) if isinstance(variables, bytes) else save_5(file, variables)
    result = run("synthesize", file, tmp_path / "out")
    assert result.exit_code == 1
    assert f"{file}: " in result.stderr
    assert message in result.stderr
    assert not (tmp_path / "out").exists()


def test_a_struct_is_never_read_as_the_papers_model(tmp_path):
    file = save_5(tmp_path / "old.mat", {"S": SWELL})
    assert (
        "defined otherwise" in run("synthesize", file, tmp_path, "--model", "mcdermott2011").stderr
    )


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not on PATH")
def test_octave_loads_ours_and_what_it_saves_synthesizes(tmp_path):
    soundtex.analyze(PROBES, tmp_path / "a.zarr", model="toolbox", workers=0, progress=False)
    assert run("export", tmp_path / "a.zarr", tmp_path / "ours.mat", "--toolbox").exit_code == 0
    script = f"""load ours.mat; disp(mat2str(size(S))); disp(P.audio_sr); disp(S(3).sound)
    for f = {{{", ".join(map(repr, SHAPES))}}} disp(mat2str(size(S(3).(f{{1}})))); end
    old(2) = rmfield(S(3), 'sound'); unrelated = {{sparse(2), true, int8(3), struct()}};
    save -v7 old.mat old P unrelated"""
    command = ["octave-cli", "--norc", "--no-history", "--eval", script]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    shapes = [f"[{' '.join(map(str, shape))}]" for shape in SHAPES.values()]
    assert said.splitlines() == ["[1 3]", "20000", "swell.wav", *shapes]

    assert (
        run("synthesize", tmp_path / "old.mat", tmp_path / "out", "--workers", "0").exit_code == 0
    )
    audio, _ = soundfile.read(tmp_path / "out/old.old(2).seed0.wav")
    heard = textbook.measure(textbook.prepare(audio), "toolbox", loop=True)
    with np.load(PROBES / "swell.toolbox.npz") as target:
        assert min(textbook.snr(dict(target), heard).values()) > 20
