"""From a profile to a Dask client, and the fleet behind it."""

import logging
import shlex
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import dask.config
from distributed import Client, LocalCluster

from soundtex.errors import SoundtexError, cause
from soundtex.execution.clusters import jobs, scheduler
from soundtex.execution.clusters.batch_systems import SYSTEMS
from soundtex.execution.clusters.fleet import Fleet, Launcher
from soundtex.execution.clusters.processes import LocalProcesses, SshHosts
from soundtex.execution.clusters.profiles import Profile, known_keys
from soundtex.threads import cores

SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # The scheduler shares the coordinator's process, where Dask's watch on itself would cost more
    # than the work does.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.client.scheduler-info-interval": "60s",
    "distributed.scheduler.work-stealing-interval": "1s",
    "distributed.scheduler.active-memory-manager.interval": "10s",
    "distributed.scheduler.allowed-failures": 0,  # soundtex does its own counting
    "distributed.scheduler.worker-ttl": "2 minutes",
}
CONNECT_SECONDS = 10


def _flattened(config: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value


def _applied(profile: Profile) -> dask.config.set:
    """Lay the profile over whatever Dask's own files and variables say, for a `with` block."""
    sections = {
        k: v
        for k, v in profile.config.items()
        if k in ("jobqueue", "distributed", "temporary-directory")
    }
    return dask.config.set(SETTINGS | dict(_flattened(sections)))


@contextmanager
def open_profile(profile: Profile) -> Iterator[tuple[Client, Fleet | None]]:
    """Start the profile's scheduler, and give a client and a fleet that has no worker yet.

    The fleet is None for a scheduler that was running already, which is left so.
    """
    if profile.kind in SYSTEMS:
        jobs.job_class(profile)
    with _applied(profile), _dask_logs_silenced(), ExitStack() as held:
        if profile.kind == "scheduler":
            yield held.enter_context(_connect(profile)), None
            return
        launcher, cluster, size = _start(profile, held)
        client = held.enter_context(Client(cluster, set_as_default=False))
        sizes = (size, size) if profile.maximum is None else (profile.minimum, profile.maximum)
        yield client, Fleet(launcher, *sizes)


def _start(profile: Profile, held: ExitStack) -> tuple[Launcher, LocalCluster, int]:
    """Return the launcher, the scheduler, and the number of workers if the profile gives none."""
    if profile.kind == "local":
        known_keys(profile.section, "local", ())
        cluster = held.enter_context(
            scheduler.running_scheduler({"host": scheduler.LOOPBACK}, None, profile.dashboard)
        )
        return (
            held.enter_context(closing(LocalProcesses(cluster.scheduler_address))),
            cluster,
            cores(),
        )
    hosts = SshHosts(profile) if profile.kind == "ssh" else None
    options = hosts.scheduler_options if hosts else _scheduler_options(profile)
    security = scheduler.temporary_credentials()
    cluster = held.enter_context(scheduler.running_scheduler(options, security, profile.dashboard))
    address = options.get("contact-address") or cluster.scheduler_address
    credentials = scheduler.credential_texts(security)
    if hosts is None:
        return held.enter_context(jobs.batch_jobs(profile, address, credentials)), cluster, 1
    hosts.address, hosts.credentials = address, credentials
    return held.enter_context(closing(hosts)), cluster, len(hosts.hosts) * hosts.workers_per_job


def _scheduler_options(profile: Profile) -> dict[str, Any]:
    settings = jobs.settings_of(profile)
    given = known_keys(settings["scheduler-options"], "scheduler-options", scheduler.OPTIONS)
    return given if "host" in given else {"interface": settings["interface"]} | given


def _connect(profile: Profile) -> Client:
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
    """Return the job script or the commands that `open_profile` would run."""
    if profile.kind == "scheduler":
        where = profile.config.get("scheduler-address") or profile.config["scheduler-file"]
        return f"# Starts nothing: it connects to the scheduler at {where}."
    if profile.kind == "local":
        return f"# Starts up to {profile.maximum or cores()} worker processes here, on loopback."
    if profile.kind == "ssh":
        hosts = SshHosts(profile)
        worker = shlex.join(["-m", "distributed.cli.dask_worker", *hosts.worker_flags("NAME")])
        lines = (f"{shlex.join(hosts.python_command(host))} {worker}" for host in hosts.hosts)
        return "\n".join(["# Each also gets TLS credentials, through the connection.", *lines])
    jobs.job_class(profile)
    with _applied(profile):
        _scheduler_options(profile)
        files = {flag: Path("TEMPORARY", f"{flag[2:]}.pem") for flag in scheduler.TLS_FLAGS}
        return str(jobs.make_job(profile, "tls://SCHEDULER:PORT", "NAME", files, None).job_script())


@contextmanager
def _dask_logs_silenced() -> Iterator[None]:
    """A lost worker is reported in one line, and not in pages of Dask's log."""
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
