"""A cluster's profile: Dask configuration in YAML, with a section of soundtex's for its size."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from soundtex import limits
from soundtex.errors import OptionError, SoundtexError, errors_about, shortened, suggest_name
from soundtex.execution.clusters.batch_systems import SYSTEMS
from soundtex.locations import AnyPath
from soundtex.locations.files import shipped_folder
from soundtex.sources.configuration import read_text

# The settings that count something, and so are numbers even in quotes.
_COUNTS = (
    "workers",
    "minimum",
    "maximum",
    "cores",
    "processes",
    "ncpus",
    "mem",
    "job-cpu",
    "port",
    "dashboard",
)
DASHBOARD_PORT = 8787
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
    """`kind` is a batch system, "ssh", "local" or "scheduler". The two limits count workers."""

    name: str
    kind: str
    config: dict[str, Any]
    minimum: int = 1
    maximum: int | None = None  # None is as many as there are cores or hosts for
    dashboard: int | None = None  # the port of Dask's dashboard, on loopback; 0 is any free one

    @property
    def section(self) -> dict[str, Any]:
        """The settings of its kind."""
        section = self.config.get("jobqueue", self.config).get(self.kind)
        return dict(section or {})


def _folder() -> Path:
    return shipped_folder("profiles", "cluster")


def built_in() -> list[str]:
    """Return the names of the profiles that come with soundtex."""
    return sorted(path.stem for path in _folder().glob("*.yaml"))


def file_of(name: str) -> Path:
    """Return the file of a built-in profile, or else the file that has this name."""
    if name in built_in():
        return _folder() / f"{name}.yaml"
    if Path(name).expanduser().is_file():
        return Path(name).expanduser()
    raise OptionError(
        f"{name}: is no file, address or profile; the profiles are {', '.join(built_in())}"
    )


def load(cluster: AnyPath, workers: int | None = None) -> Profile:
    """Read a profile, by its name or file or a scheduler's address. `workers` fixes its size."""
    name = os.fspath(cluster)
    if _ADDRESS.fullmatch(name):
        profile = Profile(name, "scheduler", {"scheduler-address": name})
    else:
        file = file_of(name)
        try:
            with errors_about(name):
                profile = _parse(name, read_text(file))
        except OptionError as error:
            raise OptionError(f"{name}: {error}") from error
    if workers is None:
        return profile
    if not workers or profile.kind == "scheduler":
        raise OptionError(f"workers cannot be {workers} with the cluster {name}")
    return replace(profile, minimum=workers, maximum=workers)


def known_keys(section: object, where: str, known: Collection[str]) -> dict[str, Any]:
    """Return a section's settings, and refuse an unknown one. As in Dask, `_` stands for `-`."""
    if not isinstance(section, dict | None):
        raise OptionError(f"{where} must hold names and values")
    found = {str(key).replace("_", "-"): value for key, value in (section or {}).items()}
    for key in found:
        if key not in known:
            raise OptionError(
                f"{where} has no setting {shortened(key)!r}: {suggest_name(key, known)}"
            )
    return found


def _read_yaml(text: str) -> object:
    """Read YAML as its writer means it.

    To YAML 1.1 the wall time 1:00:00 is 3600 and the account 0123 is 83. Here both are text, and
    a count is a number with or without quotes.
    """
    import yaml

    class Loader(yaml.SafeLoader):  # type: ignore[misc]
        def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
            mapping: dict[Any, Any] = super().construct_mapping(node, deep)
            for key, value in mapping.items():
                is_count = str(key).replace("_", "-").removeprefix("n-") in _COUNTS
                if is_count and isinstance(value, str) and re.fullmatch(r"\s*-?\d{1,18}\s*", value):
                    mapping[key] = int(value)
            return mapping

    def whole_number(_: object, node: Any) -> object:
        return int(node.value) if re.fullmatch(r"0|-?[1-9]\d{0,17}", node.value) else node.value

    Loader.add_constructor("tag:yaml.org,2002:int", whole_number)
    return yaml.load(text, Loader)


def _parse(name: str, text: str) -> Profile:
    """Read a profile's YAML: which kind of cluster it names, and how many workers."""
    import yaml

    try:
        config = known_keys(_read_yaml(text), "a profile", _SECTIONS)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)  # its own message quotes the line
        raise SoundtexError(f"is not YAML{f' at line {mark.line + 1}' if mark else ''}") from error
    kinds: list[str] = [kind for kind in ("ssh", "local") if kind in config]
    kinds += known_keys(config.get("jobqueue"), "jobqueue", SYSTEMS)
    if config.get("scheduler-address") or config.get("scheduler-file"):
        kinds.append("scheduler")
    if len(kinds) != 1:
        raise OptionError("a profile needs just one of jobqueue, ssh, local and scheduler-address")
    if "jobqueue" in config and kinds[0] not in SYSTEMS:
        del config["jobqueue"]
    if not isinstance(config.get("jobqueue", config).get(kinds[0]), dict | None):
        raise OptionError(f"{kinds[0]} must hold names and values")

    size = known_keys(config.pop("soundtex", None), "soundtex", ("workers", "adapt", "dashboard"))
    dashboard = _dashboard_port(size.get("dashboard"), kinds[0])
    adapt = known_keys(size.get("adapt"), "soundtex.adapt", ("minimum", "maximum"))
    if adapt and size.get("workers"):
        raise OptionError("soundtex takes workers or adapt, not both")
    maximum = adapt.get("maximum", 0) if adapt else size.get("workers")
    if maximum is None:
        return Profile(name, kinds[0], config, dashboard=dashboard)
    maximum = limits.whole_number(
        "maximum" if adapt else "workers", maximum, 1, limits.MAX_CLUSTER_WORKERS
    )
    minimum = (
        limits.whole_number("minimum", adapt.get("minimum", 0), 0, maximum) if adapt else maximum
    )
    return Profile(name, kinds[0], config, max(minimum, 1), maximum, dashboard)


def _dashboard_port(given: object, kind: str) -> int | None:
    """Read the setting `dashboard`, which is a port, true for Dask's usual one, or false."""
    if given is None or given is False:
        return None
    if kind == "scheduler":
        raise OptionError("dashboard is not for a scheduler that is running already")
    return DASHBOARD_PORT if given is True else limits.whole_number("dashboard", given, 0, 65535)
