"""The scheduler of a cluster that soundtex starts. It runs in the coordinator's process.

A Dask port runs any code that is sent to it. So it is on loopback, or else takes only TLS with
credentials that last for one run.
"""

import logging
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any

from distributed import LocalCluster
from distributed.security import Security

from soundtex.errors import SoundtexError, cause

log = logging.getLogger("soundtex")
LOOPBACK = "127.0.0.1"
HEARTBEATS_A_SECOND, LONGEST_HEARTBEAT_SECONDS = 10, 30
OPEN_FILES = 10_240  # OPEN_MAX, the most that every release of macOS grants
OPTIONS = ("host", "interface", "port", "contact-address")
TLS_FLAGS = ("--tls-ca-file", "--tls-cert", "--tls-key")
# Workers' HTTP servers would otherwise listen everywhere, with no TLS.
WORKER_FLAGS = ("--protocol", "tls", "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")


def temporary_credentials() -> Security:
    """Return a new TLS key and certificate, which exist only in memory."""
    try:
        return Security.temporary()  # type: ignore[no-any-return]
    except ImportError as error:
        raise SoundtexError("clusters need soundtex's extra: pip install '.[cluster]'") from error


@contextmanager
def running_scheduler(
    options: Mapping[str, Any], security: Security | None, dashboard: int | None = None
) -> Iterator[LocalCluster]:
    """Run a scheduler with no workers. `options` has any of `OPTIONS`.

    With a port for its `dashboard`, that is served on loopback, as it has no password.
    """
    if dashboard is not None and find_spec("bokeh") is None:
        raise SoundtexError("Dask's dashboard needs Bokeh: pip install bokeh")
    _allow_many_open_files()
    try:
        cluster = LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            host=options.get("host") or (None if options.get("interface") else "0.0.0.0"),
            interface=options.get("interface"),
            scheduler_port=options.get("port") or 0,
            protocol="tls://" if security else "tcp://",
            security=security,
            dashboard_address=f"{LOOPBACK}:{dashboard or 0}",
            scheduler_kwargs={"dashboard": dashboard is not None},
            scheduler_sync_interval=60,
            silence_logs=logging.CRITICAL,
        )
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise SoundtexError(
            f"the scheduler cannot start: {cause(error.__cause__ or error)}"
        ) from error
    with cluster:
        _slow_heartbeats(cluster.scheduler)
        if dashboard is not None:
            port = cluster.scheduler_info["services"]["dashboard"]
            log.warning("note: Dask's dashboard is at http://%s:%d/status", LOOPBACK, port)
        yield cluster


def _allow_many_open_files() -> None:
    """Raise this process's limit, which on macOS is 256. Each local worker takes about six."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = OPEN_FILES if hard == resource.RLIM_INFINITY else min(OPEN_FILES, hard)
        if soft != resource.RLIM_INFINITY and soft < wanted:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _slow_heartbeats(scheduler: Any) -> None:
    """Dask has no setting for this, and asks a large cluster for up to 200 heartbeats a second.

    They carry only metrics and a sign of life: a task's end is reported at once.
    """
    usual = scheduler.handlers["heartbeat_worker"]

    def heartbeat(**message: Any) -> Any:
        reply = usual(**message)
        if "heartbeat-interval" in reply:
            seconds = min(len(scheduler.workers) / HEARTBEATS_A_SECOND, LONGEST_HEARTBEAT_SECONDS)
            reply["heartbeat-interval"] = max(reply["heartbeat-interval"], seconds)
        return reply

    if scheduler.worker_ttl is None or scheduler.worker_ttl >= 4 * LONGEST_HEARTBEAT_SECONDS:
        scheduler.handlers["heartbeat_worker"] = heartbeat


def credential_texts(security: Security) -> dict[str, str]:
    """Return the contents of each file that a worker needs, by the flag that names it."""
    texts = security.get_tls_config_for_role("worker")
    return {flag: texts[flag.removeprefix("--tls-").replace("-", "_")] for flag in TLS_FLAGS}
