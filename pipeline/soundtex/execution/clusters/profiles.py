"""A cluster's profile: Dask configuration in YAML, with a section of soundtex's for its size."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from soundtex import limits, shipped
from soundtex.errors import OptionError, SoundtexError, errors_about, suggest_name
from soundtex.locations import AnyPath
from soundtex.sources.configuration import read_text

QUEUES = ("slurm", "pbs", "sge", "lsf")
_ADDRESS = re.compile(r"(tcp|tls|ws|wss|ucx)://.+|[\w.-]+:\d+|\[[\da-f:]+\]:\d+")
_SECTIONS = (
    "soundtex",
    "jobqueue",
    "ssh",
    "local",
    "scheduler-address",
    "scheduler-file",
    "distributed",
    "temporary-directory",
)


@dataclass(frozen=True)
class Profile:
    """`kind` is a queue, "ssh", "local" or "scheduler". `least` and `most` count workers."""

    name: str
    kind: str
    config: dict[str, Any]
    least: int = 1
    most: int | None = None  # None is as many as there are cores or hosts for

    @property
    def own(self) -> dict[str, Any]:
        """The section of its kind."""
        section = self.config.get("jobqueue", self.config).get(self.kind)
        return dict(section or {})


def _folder() -> Path:
    return shipped.folder("profiles", "cluster")


def built_in() -> list[str]:
    return sorted(path.stem for path in _folder().glob("*.yaml"))


def file_of(name: str) -> Path:
    if name in built_in():
        return _folder() / f"{name}.yaml"
    if Path(name).expanduser().is_file():
        return Path(name).expanduser()
    raise OptionError(
        f"{name}: is no file, address or profile; the profiles are {', '.join(built_in())}"
    )


def load(cluster: AnyPath, workers: int | None = None) -> Profile:
    """`workers` fixes its size."""
    name = os.fspath(cluster)
    if _ADDRESS.fullmatch(name):
        profile = Profile(name, "scheduler", {"scheduler-address": name})
    else:
        file = file_of(name)
        try:
            with errors_about(name):
                profile = _parsed(name, read_text(file))
        except OptionError as error:
            raise OptionError(f"{name}: {error}") from error
    if workers is None:
        return profile
    if not workers or profile.kind == "scheduler":
        raise OptionError(f"workers cannot be {workers} with the cluster {name}")
    return replace(profile, least=workers, most=workers)


def known_keys(section: object, where: str, known: Collection[str]) -> dict[str, Any]:
    """As Dask does, it takes `_` for `-`."""
    if not isinstance(section, dict | None):
        raise OptionError(f"{where} must hold names and values")
    found = {str(key).replace("_", "-"): value for key, value in (section or {}).items()}
    for key in found:
        if key not in known:
            raise OptionError(f"{where} has no setting {key!r}: {suggest_name(key, known)}")
    return found


def _parsed(name: str, text: str) -> Profile:
    import yaml

    try:
        config = known_keys(yaml.safe_load(text), "a profile", _SECTIONS)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)  # its own message quotes the line
        raise SoundtexError(f"is not YAML{f' at line {mark.line + 1}' if mark else ''}") from error
    kinds: list[str] = [kind for kind in ("ssh", "local") if kind in config]
    kinds += known_keys(config.get("jobqueue"), "jobqueue", QUEUES)
    kinds += ["scheduler"] * bool(config.get("scheduler-address") or config.get("scheduler-file"))
    if len(kinds) != 1:
        raise OptionError("a profile needs just one of jobqueue, ssh, local and scheduler-address")
    if "jobqueue" in config and kinds[0] not in QUEUES:
        del config["jobqueue"]
    if not isinstance(config.get("jobqueue", config).get(kinds[0]), dict | None):
        raise OptionError(f"{kinds[0]} must hold names and values")

    size = known_keys(config.pop("soundtex", None), "soundtex", ("workers", "adapt"))
    adapt = known_keys(size.get("adapt"), "soundtex.adapt", ("minimum", "maximum"))
    if adapt and size.get("workers"):
        raise OptionError("soundtex takes workers or adapt, not both")
    most = adapt.get("maximum", 0) if adapt else size.get("workers")
    if most is None:
        return Profile(name, kinds[0], config)
    most = limits.whole_number(
        "maximum" if adapt else "workers", most, 1, limits.MAX_CLUSTER_WORKERS
    )
    least = limits.whole_number("minimum", adapt.get("minimum", 0), 0, most) if adapt else most
    return Profile(name, kinds[0], config, max(least, 1), most)
