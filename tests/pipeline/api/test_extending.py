"""`extend`, `stream` and `fill`, and the preset `natural` in a batch."""

import io
import signal as signals
import struct
from itertools import islice

import numpy as np
import pytest
import soundfile
from scipy import signal

import soundtex
from soundtex.outputs.long_wav import PCM, WavFormat
from soundtex.sources import gaps
from soundtex_core import measures
from soundtex_core.granular import streaming
from tests.programs import run, start, wait_until
from tests.sounds import encode, room_tone, texture, write

RATE = 20_000
BEXT, IXML = b"Rain on a roof".ljust(602, b"\0"), b"<BWFXML><SCENE>12A</SCENE></BWFXML>"
CUE = struct.pack("<III4sIII", 1, 1, 500, b"data", 0, 0, 500)


@pytest.fixture
def quick(monkeypatch):
    """For the tests of files and formats, to which the optimiser's last steps do not matter."""
    monkeypatch.setattr(streaming, "ITERATIONS", 1)


@pytest.fixture
def rain(tmp_path):
    return write(tmp_path / "rain.wav", texture(3))


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.wav"


def with_chunks(path, **chunks):
    data = path.read_bytes()
    for name, body in chunks.items():
        data += name.ljust(4).encode() + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)
    path.write_bytes(data[:4] + struct.pack("<I", len(data) - 8) + data[8:])
    return path


def chunks_of(path):
    data, at, found = path.read_bytes(), 12, {}
    assert struct.unpack_from("<I", data, 4) == (len(data) - 8,)
    while at < len(data):
        name, size = struct.unpack_from("<4sI", data, at)
        found[name.decode().strip()], at = data[at + 8 : at + 8 + size], at + 8 + size + size % 2
    return found


def read(path):
    return soundfile.read(path)[0]


def db(ratio):
    return 20 * np.log10(ratio)


def sharpest_click(audio):
    """The peak of the whitened waveform, in deviations; about 4.5 for seconds of noise."""
    white = np.diff(audio, 2)
    return np.abs(white).max() / white.std()


@pytest.mark.slow
def test_extend_is_new_sound_with_the_recordings_statistics(rain, out):
    soundtex.extend(rain, out, seconds=7)
    old, new = read(rain), read(out)
    assert len(new) == 7 * RATE
    assert abs(db(new.std() / old.std())) < 0.5
    assert measures.copy(old, new, RATE) < 0.3
    assert measures.copy(new[: 4 * RATE], new[4 * RATE :], RATE) < 0.4
    wanted, got = (soundtex.measure(path)["env_var"].to_numpy() for path in (rain, out))
    assert np.linalg.norm(got - wanted) < 0.1 * np.linalg.norm(wanted)


@pytest.mark.parametrize(
    ("rate", "channels", "subtype"),
    [(8000, 1, "PCM_U8"), (44_100, 2, "PCM_24"), (16_000, 4, "FLOAT"), (96_000, 1, "PCM_32")],
)
def test_extend_keeps_the_format_and_each_channels_level(
    quick, tmp_path, out, rate, channels, subtype
):
    audio = np.array([3 * texture(1.5, rate, seed) / (1 + seed) for seed in range(channels)]).T
    soundtex.extend(write(tmp_path / "in.wav", audio, rate, subtype), out, seconds=1.5)
    info = soundfile.info(out)
    assert (info.samplerate, info.channels, info.subtype) == (rate, channels, subtype)
    assert info.frames == 1.5 * rate
    assert np.abs(db(read(out).std(0) / audio.std(0))).max() < 1


def test_extend_keeps_the_metadata_but_not_the_markers(quick, rain, out):
    soundtex.extend(with_chunks(rain, bext=BEXT, iXML=IXML, cue=CUE), out, seconds=1)
    chunks = chunks_of(out)
    assert (chunks["bext"], chunks["iXML"], "cue" in chunks) == (BEXT, IXML, False)


def test_a_flacs_depth_and_tags_are_kept(quick, tmp_path, out):
    with soundfile.SoundFile(tmp_path / "in.flac", "w", RATE, 1, "PCM_24") as file:
        file.title = "Regn på taket"
        file.write(texture(1.5))
    soundtex.extend(tmp_path / "in.flac", out, seconds=1)
    with soundfile.SoundFile(out) as file:
        assert (file.subtype, file.title) == ("PCM_24", "Regn på taket")


def test_a_header_for_over_4_gb_is_rf64_of_the_same_size(tmp_path):
    wav_format, samples = WavFormat(48_000, 2, PCM, 3), 2**30
    header = wav_format.header(samples)
    assert len(header) == len(wav_format.header(0))
    assert (header[:4], struct.unpack_from("<QQ", header, 28)) == (b"RF64", (6 * samples, samples))
    audio, rate = soundfile.read(io.BytesIO(header + wav_format.encode(np.full((2, 9), 0.5))), 9)
    assert (rate, audio.tolist()) == (48_000, [[0.5, 0.5]] * 9)


def test_a_recording_at_full_scale_is_not_clipped(quick, tmp_path, out):
    loud = 0.99 * room_tone(2) / np.abs(room_tone(2)).max()
    soundtex.extend(write(tmp_path / "loud.wav", loud), out, seconds=3)
    assert np.abs(read(out)).max() < 0.9995
    assert abs(db(read(out).std() / loud.std())) < 0.5


@pytest.mark.parametrize("gain", [20, 100])
def test_a_clipped_recording_keeps_its_level_and_gets_a_warning(quick, tmp_path, out, gain):
    clipped = np.clip(room_tone(2) * gain, -1, 1)
    with pytest.warns(soundtex.SoundtexWarning, match="loud.wav: is clipped"):
        soundtex.extend(write(tmp_path / "loud.wav", clipped), out, seconds=3)
    assert abs(db(read(out).std() / clipped.std())) < 0.5


def test_stream_gives_what_extend_writes_and_depends_on_the_seed(quick, tmp_path, out):
    path = write(tmp_path / "in.wav", texture(2), subtype="FLOAT")
    soundtex.extend(path, out, seconds=4, seed=3)
    streamed = np.concatenate(list(islice(soundtex.stream(path, seed=3), 2)))
    np.testing.assert_array_equal(streamed[: 4 * RATE], read(out))
    assert measures.copy(streamed, next(soundtex.stream(path, seed=4)), RATE) < 0.3


@pytest.mark.parametrize("seconds", [0.25, pytest.param(6.3, marks=pytest.mark.slow)])
def test_blocks_and_a_loops_ends_meet_without_a_click(tmp_path, out, seconds):
    low = (
        signal.sosfilt(signal.butter(6, 300, fs=RATE, output="sos"), room_tone(3))
        + room_tone(3, 1) / 100
    )
    soundtex.extend(
        write(tmp_path / "in.wav", low, subtype="FLOAT"), out, seconds=seconds, loop=True
    )
    loop = read(out)
    assert len(loop) == round(seconds * RATE)
    assert sharpest_click(np.tile(loop, 2)) < 6
    assert struct.unpack_from("<II", chunks_of(out)["smpl"], 44) == (0, len(loop) - 1)


def test_stereo_is_coherent_in_the_bass_and_wide_above(quick, tmp_path, out):
    soundtex.extend(write(tmp_path / "in.wav", room_tone(3)), out, seconds=2.5, stereo=True)
    left, right = read(out).T
    hz, coherence = signal.coherence(left, right, RATE, nperseg=512)
    assert coherence[hz < 100].min() > 0.8
    assert coherence[hz > 1000].mean() < 0.25
    assert np.abs(db(np.array([left.std(), right.std()]) / room_tone(3).std())).max() < 1


@pytest.mark.slow
def test_into_goes_evenly_from_one_spectrum_and_level_to_the_other(quick, tmp_path, out):
    hiss = 0.002 * np.random.default_rng(1).standard_normal((48_000, 2))
    other = write(tmp_path / "hiss.wav", hiss, 24_000, "FLOAT")
    soundtex.extend(write(tmp_path / "in.wav", room_tone(2)), out, seconds=6, into=other)
    seconds = read(out).reshape(6, -1)
    levels, brightness = seconds.std(1), np.diff(seconds).std(1) / seconds.std(1)
    assert (np.diff(levels) < 0).all()
    assert (np.diff(brightness) > 0).all()
    assert abs(db(levels[0] / room_tone(2).std())) < 1.5
    assert brightness[-1] == pytest.approx(2**0.5, abs=0.1)  # that of white noise


@pytest.mark.slow
def test_offset_and_duration_choose_what_is_learned(quick, tmp_path, out):
    path = write(tmp_path / "in.wav", np.r_[room_tone(1) * 5, room_tone(1.5, 1), room_tone(1) * 5])
    assert run("extend", path, out, "--seconds", 1, "--offset", 1, "--duration", 1.5).exit_code == 0
    assert abs(db(read(out).std() / room_tone(3).std())) < 1

    soundtex.analyze(
        write(tmp_path / "all/in.wav", read(path)).parent, tmp_path / "s.zarr", offset=0.5
    )
    options = {"duration": 1.5, "seconds": 0.5, "impose": "env_mean"}
    for source, offset in (path, 1), (tmp_path / "s.zarr", 0.5):
        folder = tmp_path / f"from{offset}"
        (name,) = soundtex.synthesize_batch(source, folder, offset=offset, **options)["path"]
        assert abs(db(read(folder / name).std() / room_tone(3).std())) < 1


def octave_levels(audio):
    hz, power = signal.welch(audio, RATE, nperseg=2048)
    return np.array(
        [power[(hz >= low) & (hz < 2 * low)].sum() ** 0.5 for low in 62.5 * 2 ** np.arange(7)]
    )


@pytest.mark.parametrize("gap", [(2.0, 3.0), (0.0, 1.0), (4.0, 5.0), (0.02, 1.0), (4.0, 4.99)])
def test_fill_replaces_the_gap_and_nothing_else(quick, tmp_path, out, gap):
    clean, (first, stop) = room_tone(5), (round(time * RATE) for time in gap)
    spoilt = clean.copy()
    spoilt[first:stop] = np.random.default_rng(1).uniform(-0.9, 0.9, stop - first)
    path = with_chunks(write(tmp_path / "in.wav", spoilt, subtype="PCM_24"), bext=BEXT, cue=CUE)
    soundtex.fill(path, out, [gap])
    old, new, far = read(path), read(out), np.ones(len(clean), bool)
    far[max(first - RATE // 20, 0) : stop + RATE // 20] = False
    np.testing.assert_array_equal(new[far], old[far])
    assert np.abs(db(octave_levels(new[first:stop]) / octave_levels(clean))).max() < 3
    assert sharpest_click(new) < 6
    assert (chunks_of(out)["bext"], chunks_of(out)["cue"]) == (BEXT, CUE)


def test_fill_learns_nothing_from_any_gap(quick, tmp_path):
    results, labels = [], tmp_path / "labels.txt"
    labels.write_text("1,000000\t1,500000\tcough\n\\\t100.0\t900.0\n1.55\t1.7\t\n")
    for content in (0.5, np.nan):
        audio = room_tone(4)
        audio[20_000:30_000] = audio[31_000:34_000] = audio[44_000:50_000] = content
        path = write(tmp_path / "in.wav", audio, subtype="FLOAT")
        result = run("fill", path, tmp_path / "out.wav", "--gap", "2.2:2.5", "--labels", labels)
        assert result.exit_code == 0
        results.append(read(tmp_path / "out.wav"))
    assert np.isfinite(results).all()
    np.testing.assert_array_equal(*results)


def test_a_hum_goes_on_through_a_gap(tmp_path, out):
    hum = 0.1 * np.sin(2 * np.pi * 120 * np.arange(4 * RATE) / RATE) + room_tone(4) / 10
    soundtex.fill(write(tmp_path / "in.wav", hum), out, (1.5, 2.33))
    levels = read(out).reshape(-1, 500).std(1)
    assert np.abs(db(levels / hum.std())).max() < 1


def test_a_gap_in_silence_is_filled_with_silence(tmp_path, out):
    audio = np.zeros(2 * RATE)
    audio[RATE] = 0.5
    soundtex.fill(write(tmp_path / "in.wav", audio), out, "0.9:1.1")
    assert not read(out).any()


@pytest.mark.parametrize("gap", [(3.5, 4.5), (4.2, None), (4, 4.9)])
@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("hiss", [0, 1e-3])
def test_a_gap_in_a_long_lull_gets_the_lull_and_not_the_event(tmp_path, out, gap, backwards, hiss):
    noise = np.random.default_rng(0).standard_normal(5 * RATE)
    audio = noise * np.where(np.arange(5 * RATE) < 1.5 * RATE, 0.2, hiss)
    start, end = (5 - (gap[1] or 5), 5 - gap[0]) if backwards else (gap[0], gap[1] or 5)
    path = write(tmp_path / "in.wav", audio[::-1] if backwards else audio, subtype="FLOAT")
    soundtex.fill(path, out, (start, end))
    assert read(out)[round(start * RATE) : round(end * RATE)].std() == pytest.approx(hiss, rel=0.2)


def test_a_scrap_of_hiss_before_a_gap_in_silence_is_no_error(tmp_path, out):
    audio = np.random.default_rng(0).standard_normal(4 * RATE) * 0.2
    audio[: RATE // 25] *= 1e-3
    audio[RATE // 25 : 3 * RATE] = 0
    soundtex.fill(write(tmp_path / "in.wav", audio, subtype="FLOAT"), out, (0.04, 0.5))
    assert not read(out)[RATE // 25 : 3 * RATE].any()


def test_a_gap_between_the_rests_of_a_slow_beat_gets_its_beat(tmp_path, out):
    noise = np.random.default_rng(0).standard_normal(8 * RATE)
    audio = noise * np.where(np.arange(8 * RATE) % RATE < RATE // 10, 0.2, 1e-3)
    soundtex.fill(write(tmp_path / "in.wav", audio), out, (3.7, 4.4))
    assert read(out)[round(3.7 * RATE) : round(4.4 * RATE)].std() > 0.03


def test_fill_keeps_the_decoded_samples_of_a_lossy_file(quick, tmp_path, out):
    path = encode(tmp_path / "in.mp3", texture(2, 22_050), 22_050, "mp3")
    soundtex.fill(path, out, "1.5:")
    np.testing.assert_allclose(read(out)[:30_000], read(path)[:30_000], atol=1e-5)


def test_surroundings_are_the_nearest_samples_outside_every_gap():
    spans = [(10, 20), (25, 40), (90, 100)]
    assert gaps.surroundings(spans, 1, 100, 20) == [(5, 10), (20, 25), (40, 50)]
    assert gaps.surroundings(spans, 2, 100, 20) == [(70, 90)]
    assert gaps.surroundings(spans, 0, 100, 40) == [(0, 10), (20, 25), (40, 65)]


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("extend rain.wav rain.wav --seconds 1", 2, "is the recording itself"),
        ("extend short.wav link.wav --seconds 1 --into rain.wav", 2, "is the recording itself"),
        ("fill rain.wav ./rain.wav --gap 1:2", 2, "is the recording itself"),
        ("extend rain.wav out.mp3 --seconds 1", 2, "must end in .wav"),
        ("extend rain.wav out.wav --seconds 0", 2, "seconds must be"),
        ("extend short.wav out.wav --seconds 1", 1, "short.wav: too little to learn from: 0.50 s"),
        ("extend rain.wav out.wav --seconds 1 --into short.wav", 1, "short.wav: too little"),
        ("extend rain.wav out.wav --seconds 1 --offset 9", 1, "holds no audio after 9 s"),
        ("extend silent.wav out.wav --seconds 1", 1, "silent.wav: holds only silence"),
        ("extend nowhere.wav out.wav --seconds 1", 1, "nowhere.wav: no such file"),
        ("extend rain.wav out.wav --seconds 1 --density 0", 2, "density must be a number from"),
        ("extend rain.wav out.wav --seconds 1 --density 1:x", 2, "density is a number"),
        ("extend rain.wav out.wav --seconds 1 --blend 0.5", 2, "needs into"),
        ("extend rain.wav out.wav --seconds 1 --seeds 0", 2, "seeds must be"),
        ("extend rain.wav out.wav --seconds 1 --exclude 2", 2, "a stretch is START:END"),
        ("extend rain.wav out.wav --seconds 1 --exclude 4:5", 1, "the stretch 4:5 is outside"),
        ("extend rain.wav out.wav --seconds 1 --exclude :", 1, "rain.wav: too little to learn"),
        ("fill short.wav link.wav --gap 0:0.1 --from rain.wav", 2, "is the recording itself"),
        ("fill rain.wav out.wav --gap 1:2 --from short.wav", 1, "short.wav: too little"),
        ("fill rain.wav out.wav --gap 1:2 --from 0.7:2.2", 1, "too little to learn from: 0.50 s"),
        ("fill rain.wav out.wav --gap 1:2 --from 2:9", 1, "the stretch 2:9 is outside"),
        ("fill rain.wav out.wav", 2, "nothing to fill"),
        ("fill rain.wav out.wav --gap 2", 2, "START:END"),
        ("fill rain.wav out.wav --gap 2:1", 2, "must end after it starts"),
        ("fill rain.wav out.wav --gap 2:4", 1, "rain.wav: the gap 2:4 is outside the file"),
        ("fill rain.wav out.wav --gap 0.2:2.8", 1, "rain.wav: too little to learn from: 0.40 s"),
        ("fill rain.wav out.wav --labels point.txt", 1, "point.txt: line 1 marks no region"),
    ],
)
def test_bad_input_gets_a_clear_error_and_no_file(rain, monkeypatch, arguments, status, words):
    monkeypatch.chdir(rain.parent)
    write("short.wav", texture(0.5)), write("silent.wav", np.zeros(2 * RATE))
    (rain.parent / "link.wav").symlink_to(rain)
    (rain.parent / "point.txt").write_text("1.0\t1.0\tclick\n")
    before = {path: path.read_bytes() for path in rain.parent.iterdir()}
    result = run(*arguments.split())
    assert (result.exit_code, words in result.stderr) == (status, True), result.stderr
    assert {path: path.read_bytes() for path in rain.parent.iterdir()} == before


@pytest.mark.slow
def test_an_interrupted_run_leaves_an_earlier_file_as_it_was(rain, out):
    out.write_bytes(b"earlier")
    process = start("extend", rain, out, "--seconds", "3600")
    wait_until(lambda: len(list(out.parent.iterdir())) > 2)
    process.send_signal(signals.SIGINT)
    assert "was not written" in process.communicate(timeout=120)[1]
    assert (out.read_bytes(), sorted(out.parent.iterdir())) == (b"earlier", [out, rain])


def test_synthesize_to_a_wavs_name_makes_a_folder_and_names_extend(rain, out):
    result = run("synthesize", rain, out, "--seconds", 0.5, "--impose", "env_mean")
    assert (out.is_dir(), "soundtex extend" in result.stderr) == (True, True)


@pytest.mark.slow
def test_natural_reads_a_stores_recordings_and_says_when_one_is_gone(library, store, tmp_path):
    (library / "b/s1.wav").unlink()
    options = "--model", "natural", "--seconds", 0.5, "--where", "sound != 'a/s2.wav'"
    result = run("synthesize", store, tmp_path / "new", *options)
    assert "s1.wav: no such file, and this synthesis needs the recording" in result.stderr
    assert soundfile.info(tmp_path / "new/a/s0.wav.seed0.wav").samplerate == 48_000


@pytest.mark.slow
def test_natural_takes_stereo_samples_in_python():
    audio = np.array([texture(2, seed=seed) for seed in (0, 1)]).T
    new = soundtex.synthesize(soundtex.measure(audio, rate=RATE, model="natural"), seconds=1)
    assert (new.audio.shape, new.rate) == ((48_000, 2), 48_000)
