"""Where `extend` and `fill` may write, so that they replace only a file that was asked for."""

import os
from collections.abc import Iterable
from pathlib import Path

from soundtex.errors import OptionError
from soundtex.locations import AnyPath, Location, absolute, location
from soundtex.locations.files import suffix_among
from soundtex.locations.guarding import is_among, require_not_ours
from soundtex.sources.samples import Audio


def wav_targets(out: AnyPath, inputs: Iterable[Audio | None], seeds: range) -> list[Location]:
    """Return the file to write for each seed: `out`, or for several, `out` with the seed in it.

    Refuse to replace an input, or a synthesis in an output folder. A name with a seed in it was
    not given by the user, so no file of that name is replaced at all.
    """
    given, sources = (
        location(out),
        [absolute(path) for path in inputs if isinstance(path, str | os.PathLike)],
    )
    stem = given.name.removesuffix(given.suffix)
    if len(seeds) == 1:
        _check(given, sources)
        return [absolute(given)]
    suffix_among(given, (".wav",))
    takes = [given.with_name(f"{stem}.seed{seed}{given.suffix}") for seed in seeds]
    for take in takes:
        _check(take, sources)
        if take.exists() or take.is_symlink():
            raise OptionError(
                f"{take}: exists already, and takes replace no file. "
                "Give a new name, or start from another seed"
            )
    return [absolute(take) for take in takes]


def _check(given: Location, sources: list[Location]) -> None:
    target = absolute(given)
    if target in sources or is_among(target, sources):
        raise OptionError(f"{given}: is the recording itself, and would be lost. Give a new name")
    suffix_among(target, (".wav",))
    if isinstance(target, Path) and target.is_dir():
        raise OptionError(f"{given}: is a folder. Give the name of a file")
    require_not_ours(given)
