"""From statistics and a seed to a waveform, and how well that waveform has them."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from soundtex_core.arrays import Array, Statistics
from soundtex_core.model import Model, Progress, SynthesisResult, require_can_have_ends
from soundtex_core.signals.sound import Sound
from soundtex_core.synthesis.lbfgs import LbfgsHistory, descend
from soundtex_core.synthesis.start import Start, require_can_start

CONVERGED_DB = 20.0
CEILING_DB = 40.0  # or one easy statistic would carry the mean


class Checkpoint(Protocol):
    """Somewhere to keep a half-done synthesis: its `iterations`, of `most`, and its state."""

    def load(self) -> dict[str, Array] | None: ...

    def save(self, state: dict[str, Array]) -> None: ...


@dataclass(frozen=True)
class Fidelity:
    """Each statistic's SNR in dB, and whether the imposed ones average `CONVERGED_DB`.

    A mean can hide one that never moved, so `unmatched` names each imposed one under that level.
    """

    snr: dict[str, float]
    converged: bool
    unmatched: tuple[str, ...] = ()


def noise_source(seed: int, sound: str | None) -> np.random.Generator:
    """A generator that depends on the seed and the sound's id alone, never on order or workers."""
    digest = b"" if sound is None else hashlib.sha256(sound.encode("utf-8", "replace")).digest()
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(digest[:16])))


def synthesize(
    model: Model,
    target: Statistics,
    samples: int,
    impose: frozenset[str],
    noise: np.random.Generator,
    checkpoint: Checkpoint | None = None,
    threads: int = 1,
    method: str | None = None,
    progress: Progress = lambda fraction: None,
    start: Start | None = None,
    loop: bool = True,
) -> SynthesisResult:
    """Adjust noise until it has a target's statistics (McDermott & Simoncelli, 2011).

    Parameters
    ----------
    model : Model
        Defines the statistics.
    target : dict of ndarray
        From `model.synthesis_target`.
    samples : int
        The length of the result, at `model.rate`.
    impose : frozenset of str
        The names of the statistics to match, from `imposed_statistics`.
    noise : numpy.random.Generator
        The source of the starting noise.
    checkpoint : Checkpoint, optional
        Where a slow model saves its state, and resumes from.
    threads : int
        How many may share the work. The result does not depend on it.
    method : str, optional
        One of `model.methods`. The default is the first.
    progress : callable
        Gets the estimated fraction done after each iteration. That never falls.
    start : Start, optional
        A sound to adjust in place of noise. The result then has only the samples that are not
        held, and `start.around` puts them among the others.
    loop : bool
        If False, the sound has ends, and gets the statistics as a recording has them: tapered.

    Returns
    -------
    SynthesisResult
        Its `audio` is (audio_channels, samples), with an RMS of 1.

    Examples
    --------
    >>> from soundtex_core import model, presets
    >>> from soundtex_core.signals.noise import reference_noise
    >>> from soundtex_core.synthesis.synthesize import measure_fidelity, noise_source, synthesize
    >>> mcdermott = presets.preset("mcdermott2011")
    >>> target = mcdermott.synthesis_target(mcdermott.measure(reference_noise(20_000)))
    >>> impose = model.imposed_statistics(mcdermott, ["env_mean", "env_var"])
    >>> result = synthesize(mcdermott, target, 40_000, impose, noise_source(0, None))
    >>> result.audio.shape, result.stop_reason
    ((1, 40000), 'matched')
    >>> measure_fidelity(mcdermott, target, result.audio, impose).converged
    True
    """
    if not loop:
        require_can_have_ends(model, method)
    if start:
        require_can_start(model, method)
        samples = start.free_samples
    if method and method != model.methods[0]:
        result = model.impose_by(method, target, samples, impose, noise, progress)
        return result._replace(audio=result.audio / Sound.of(result.audio).rms)
    every = model.checkpoint_iterations
    saved = checkpoint.load() if checkpoint and every else None
    with ThreadPoolExecutor(threads) as pool:
        pose = model.objective if loop else model.objective_with_ends
        objective = pose(target, samples, impose, pool.map if threads > 1 else map)
        if saved:
            variables = saved["variables"]
        else:
            variables = start.variables(objective, noise) if start else objective.start(noise)
        iterations = int(saved["iterations"]) if saved else 0
        history, done = LbfgsHistory(objective, variables, saved), 0.0
        for variables in descend(objective, variables, iterations, history):  # noqa: B020
            iterations += 1
            progress(done := max(done, objective.fraction_done(iterations)))
            if checkpoint and every and iterations % every == 0:
                counts = {
                    "iterations": np.array(iterations),
                    "most": np.array(objective.max_iterations),
                }
                checkpoint.save({"variables": variables} | counts | history.state())
        del history
        waveform = objective.waveform(variables)
    return SynthesisResult(waveform / Sound.of(waveform).rms, iterations, objective.stop_reason)


def measure_fidelity(
    model: Model, target: Statistics, waveform: Array, impose: frozenset[str], loop: bool = True
) -> Fidelity:
    """Judge a synthesis by measuring it afresh, as an optimiser learns its own arithmetic's flaws.

    Parameters
    ----------
    model, target, impose, loop
        As in `synthesize`, which has an example.
    waveform : ndarray
        (audio_channels, samples), at any level.

    Returns
    -------
    Fidelity
        Its mean SNR is over what was imposed. That leaves out band power, which filtered noise has
        too, unless nothing else was.
    """
    snr = model.snr(target, model.measure(Sound.of(waveform), loop=loop))
    defined = [s for s in model.statistics if s.name in impose and not np.isnan(snr[s.name])]
    counted = [s.name for s in defined if s.group] or [s.name for s in defined]
    mean = np.mean([min(snr[name], CEILING_DB) for name in counted])
    unmatched = tuple(s.name for s in defined if snr[s.name] < CONVERGED_DB)
    return Fidelity(snr, bool(mean >= CONVERGED_DB), unmatched)
