"""From a profile to a Dask client, and the fleet behind it."""

import logging
import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask.config
from distributed import Client, LocalCluster

from soundtex.errors import SoundtexError, cause
from soundtex.execution.clusters import jobs, scheduler
from soundtex.execution.clusters.fleet import Fleet, Launcher
from soundtex.execution.clusters.local import local_processes
from soundtex.execution.clusters.profiles import QUEUES, Profile, known_keys
from soundtex.execution.clusters.ssh import Hosts
from soundtex.execution.threads import cores

SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # The default hands freed memory back at once, and each array then pays for its pages anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.scheduler.allowed-failures": 0,  # soundtex does its own counting
    "distributed.scheduler.worker-ttl": "2 minutes",
}
CONNECT_SECONDS = 10


def _flat(config: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value


def _in_force(profile: Profile) -> dask.config.set:
    """Over whatever Dask's own files and variables say."""
    own = {
        k: v
        for k, v in profile.config.items()
        if k in ("jobqueue", "distributed", "temporary-directory")
    }
    return dask.config.set(SETTINGS | dict(_flat(own)))


@contextmanager
def open_profile(profile: Profile) -> Iterator[tuple[Client, Fleet | None]]:
    """The fleet is None for a scheduler that was running already, which is left so."""
    kind = jobs.job_class(profile) if profile.kind in QUEUES else None
    with _in_force(profile), _quiet(), ExitStack() as held:
        if profile.kind == "scheduler":
            yield held.enter_context(_connected(profile)), None
            return
        launcher, cluster, size = _started(profile, kind, held)
        client = held.enter_context(Client(cluster, set_as_default=False))
        least, most = (size, size) if profile.most is None else (profile.least, profile.most)
        yield client, Fleet(launcher, least, most)


def _started(profile: Profile, kind: Any, held: ExitStack) -> tuple[Launcher, LocalCluster, int]:
    """With the number of workers for a profile that gives none."""
    if profile.kind == "local":
        known_keys(profile.own, "local", ())
        processes = held.enter_context(local_processes())
        return processes, processes.cluster, cores()
    hosts = None if kind else Hosts(profile)
    options = hosts.scheduler_options if hosts else _scheduler_options(profile)
    security = scheduler.temporary_credentials()
    cluster = held.enter_context(scheduler.running_scheduler(options, security))
    address = options.get("contact-address") or cluster.scheduler_address
    credentials = scheduler.credential_texts(security)
    if hosts is None:
        return held.enter_context(jobs.batch_jobs(profile, kind, address, credentials)), cluster, 1
    hosts.address, hosts.credentials = address, credentials
    held.callback(hosts.stop_all)
    return hosts, cluster, len(hosts.hosts) * hosts.workers_each


def _scheduler_options(profile: Profile) -> dict[str, Any]:
    settings = jobs.settings_of(profile)
    own = known_keys(settings["scheduler-options"], "scheduler-options", scheduler.OPTIONS)
    return own if "host" in own else {"interface": settings["interface"]} | own


def _connected(profile: Profile) -> Client:
    address, file = (profile.config.get(key) for key in ("scheduler-address", "scheduler-file"))
    if not address and not Path(str(file)).expanduser().is_file():  # Dask would wait for ever
        raise SoundtexError(f"{file}: no such file; a scheduler writes it with --scheduler-file")
    where = (
        {"address": address} if address else {"scheduler_file": str(Path(str(file)).expanduser())}
    )
    try:
        return Client(timeout=CONNECT_SECONDS, set_as_default=False, **where)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise SoundtexError(
            f"{address or file}: no Dask scheduler answers: {cause(error)}"
        ) from error


def describe(profile: Profile) -> str:
    """What `open_profile` would run."""
    if profile.kind == "scheduler":
        where = profile.config.get("scheduler-address") or profile.config["scheduler-file"]
        return f"# Starts nothing: it connects to the scheduler at {where}."
    if profile.kind == "local":
        return f"# Starts up to {profile.most or cores()} worker processes here, on loopback."
    if profile.kind == "ssh":
        hosts = Hosts(profile)
        worker = shlex.join(["-m", "distributed.cli.dask_worker", *hosts.flags("NAME")])
        lines = (f"{shlex.join(hosts.command(host))} {worker}" for host in hosts.hosts)
        return "\n".join(["# Each also gets TLS credentials, through the connection.", *lines])
    kind = jobs.job_class(profile)
    with _in_force(profile):
        _scheduler_options(profile)
        flags = {
            f"--tls-{own}": Path("TEMPORARY", f"tls-{own}.pem")
            for own in ("ca-file", "cert", "key")
        }
        return str(
            jobs.make_job(profile, kind, "tls://SCHEDULER:PORT", "NAME", flags, None).job_script()
        )


@contextmanager
def _quiet() -> Iterator[None]:
    """A lost worker is reported in the row that it failed, not in pages of Dask's log."""
    loggers = [
        logging.getLogger(n) for n in ("distributed", "distributed.client", "tornado", "asyncio")
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
