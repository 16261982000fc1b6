"""Workers as jobs of a batch system.

dask-jobqueue reads the settings, writes the job scripts, and names the commands that submit and
cancel them. Here those are run with a time limit, and all jobs are polled in one request.
"""

import logging
import re
import shlex
import shutil
import subprocess
import threading
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import dask.config
from dask.utils import parse_bytes

from soundtex import limits
from soundtex.errors import OptionError, SoundtexError, shortened, writing_to
from soundtex.execution.clusters import scheduler
from soundtex.execution.clusters.batch_systems import (
    NO_ANSWER,
    QUEUE_FULL,
    SYSTEMS,
    CommandError,
    JobState,
    by_cluster,
    cluster_flags,
    run,
)
from soundtex.execution.clusters.fleet import (
    RETIRED,
    RefusedError,
    last_line,
    read_tail,
    worker_environment,
)
from soundtex.execution.clusters.profiles import Profile, known_keys
from soundtex.locations.temporary import temporary_folder

log = logging.getLogger("soundtex")
LIFETIME_SHARE, STAGGER_SHARE = 0.85, 0.05  # of the wall time
# The time between polls doubles while nothing changes, or while no answer comes.
POLL_SECONDS, QUIET_POLL_SECONDS, UNANSWERED_POLL_SECONDS = 10.0, 30.0, 120.0
CANCEL_SECONDS = 20
MIN_MEMORY_BYTES = 10**8

# It reads "+ ID" and "- ID" as jobs come and go. The end of its input is the end of the run, even
# of a killed one. While the controller is away it goes on trying, for an hour, in the background.
CLEANUP_SCRIPT = """
trap "" HUP INT TERM
ids=$(awk '$1 == "+" {live[$2]} $1 == "-" {delete live[$2]} END {
    for (id in live) { split(id, part, "@"); on[part[2]] = on[part[2]] " " part[1] }
    for (cluster in on) print (cluster == "" ? "" : "-M " cluster) on[cluster]
}')
cancel() { echo "$ids" | while read -r some; do $1 $some </dev/null 2>&1; done; }
unanswered() { [ -n "$ids" ] && cancel "$1" | grep -Ei "$3" >/dev/null; }
unanswered "$@"; again=$?
rm -rf "$2"
[ $again != 0 ] && exit 0
(n=0; while [ $((n += 1)) -le 60 ] && sleep 60 && unanswered "$@"; do :; done) &
exit 1
"""


def job_class(profile: Profile) -> Any:
    """Return dask-jobqueue's class. Importing it also gives Dask the defaults of its settings."""
    try:
        module = import_module(f"dask_jobqueue.{profile.kind}")
    except ImportError as error:
        raise SoundtexError("clusters need soundtex's extra: pip install '.[cluster]'") from error
    known = dask.config.merge(*dask.config.defaults)["jobqueue"][profile.kind]
    known_keys(profile.section, f"jobqueue.{profile.kind}", known)
    return getattr(module, SYSTEMS[profile.kind].job_class)


def settings_of(profile: Profile) -> dict[str, Any]:
    """Return the profile's section over Dask's own configuration, once that is applied."""
    section = dask.config.get(f"jobqueue.{profile.kind}")
    return {key.replace("_", "-"): value for key, value in section.items()}


def wall_seconds(kind: str, walltime: object) -> int:
    """Read a wall time as its system does: "2:30" is minutes to SLURM, and hours to LSF."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(walltime))
    if not match:
        raise OptionError(f"walltime must be such as 01:00:00, not {shortened(repr(walltime))}")
    parts = [int(part) for part in match[2].split(":")]
    units = [3600, 60, 1]
    if not match[1] and len(parts) < 3:
        short = {"slurm": [[60], [60, 1]], "lsf": [[60], [3600, 60]]}.get(kind, [[1], [60, 1]])
        units = short[len(parts) - 1]
    return int(match[1] or 0) * 86_400 + sum(
        p * unit for p, unit in zip(parts, units, strict=False)
    )


def _workers_per_job(settings: Mapping[str, Any]) -> int:
    cores = limits.whole_number("cores", settings["cores"], 1, limits.MAX_WORKERS)
    return limits.whole_number("processes", settings["processes"] or cores, 1, cores)


def make_job(
    profile: Profile, address: str, name: str, tls_files: Mapping[str, Path], logs: Path | None
) -> Any:
    """Return dask-jobqueue's job for workers called `name`. `tls_files` is by flag."""
    settings = settings_of(profile)
    for key in ("worker-extra-args", "job-script-prologue"):
        if not isinstance(settings[key] or [], list):
            raise OptionError(f"jobqueue.{profile.kind}.{key} must be a list")
    flags = [str(flag) for flag in settings["worker-extra-args"] or ()]
    has_lifetime = any(flag.startswith("--lifetime") for flag in flags)
    if not has_lifetime and (wall := wall_seconds(profile.kind, settings.get("walltime") or 0)):
        flags += [f"--lifetime {wall * LIFETIME_SHARE:.0f}s"]
        flags += [f"--lifetime-stagger {wall * STAGGER_SHARE:.0f}s"]
    flags += scheduler.WORKER_FLAGS
    flags += [f"{flag} {shlex.quote(str(file))}" for flag, file in tls_files.items()]
    variables = shlex.join(f"{key}={value}" for key, value in worker_environment().items())
    prologue = [f"export {variables}", *(settings["job-script-prologue"] or ())]
    options = {
        "processes": _workers_per_job(settings),
        "worker_extra_args": flags,
        "job_script_prologue": prologue,
        "log_directory": _log_folder(settings, logs),
    }
    directives = settings["job-extra-directives"] or []
    if profile.kind == "sge" and not any(str(line).startswith("-S") for line in directives):
        # Grid Engine ignores a script's first line, and a queue's own shell is often csh.
        options["job_extra_directives"] = ["-S /bin/bash", *directives]
    names_its_logs = any(str(line).startswith(("-o", "-e", "-j", "-k")) for line in directives)
    if profile.kind == "pbs" and logs and not settings["log-directory"] and not names_its_logs:
        # PBS copies a job's log after its end, and mails the user if the run's folder has gone.
        options["log_directory"] = None
        options["job_extra_directives"] = ["-o /dev/null", "-e /dev/null", *directives]
        to_log = f'exec >{shlex.quote(str(logs))}/"$PBS_JOBID.log" 2>&1'
        options["job_script_prologue"] = [to_log, *prologue]
    try:
        if parse_bytes(settings["memory"] or MIN_MEMORY_BYTES) < MIN_MEMORY_BYTES:
            raise ValueError(f"memory of {settings['memory']} is too little. Give it as in 2GB")
        return job_class(profile)(address, name, **options)
    except (AttributeError, KeyError, OSError, TypeError, ValueError) as error:
        raise OptionError(f"jobqueue.{profile.kind} is wrong: {shortened(str(error))}") from error


def _log_folder(settings: Mapping[str, Any], default: Path | None) -> str | None:
    folder = settings["log-directory"] or default
    return str(Path(folder).expanduser().absolute()) if folder else None


class BatchJobs:
    """The `Launcher` of batch jobs. `folder` is the run's own, and workers can read it."""

    spare_starts, rejoin_seconds = 2, 300.0

    def __init__(
        self, profile: Profile, address: str, folder: Path, tls_files: Mapping[str, Path]
    ) -> None:
        self._profile, self._system = profile, SYSTEMS[profile.kind]
        self._address, self._folder, self._tls_files = address, folder, tls_files
        self.workers_per_job = _workers_per_job(settings_of(profile))
        self._logs = Path(_log_folder(settings_of(profile), folder) or folder)
        self._cancel_command = self._job("NAME").cancel_command
        self._ids: dict[str, str] = {}
        self._submitted: dict[str, float] = {}
        self._states: dict[str, JobState] = {}
        self._gone: set[str] = set()  # the ids that have left the queue, or will by themselves
        self._to_cancel: list[str] = []
        self._polled, self._poll_seconds, self._answers = time.monotonic(), POLL_SECONDS, True
        self._polled_names: list[str] = []
        self._has_asked_for_error = False
        arguments = [self._cancel_command, str(folder), NO_ANSWER]
        self._cleanup = subprocess.Popen(
            ["sh", "-c", CLEANUP_SCRIPT, "soundtex-cleanup", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            bufsize=0,
        )
        self._submitting, self._closed = threading.Lock(), False

    def _job(self, name: str) -> Any:
        return make_job(self._profile, self._address, name, self._tls_files, self._folder)

    def _tell_cleanup(self, sign: str, job_id: str) -> None:
        """Tell `CLEANUP_SCRIPT` that a job has come (+) or gone (-)."""
        assert self._cleanup.stdin
        with suppress(BrokenPipeError, ValueError):  # the run is ending
            self._cleanup.stdin.write(f"{sign} {job_id}\n".encode())

    def start(self, name: str) -> None:
        job = self._job(name)
        command = shlex.split(job.submit_command)
        with self._submitting, job.job_file() as script:
            if self._closed:
                raise RefusedError("the run has ended")
            try:
                if getattr(job, "use_stdin", False):  # LSF reads directives only from there
                    printed = run(command, job.job_script())
                else:
                    printed = run([*command, script])
            except CommandError as error:
                temporary = bool(re.search(f"{NO_ANSWER}|{QUEUE_FULL}", str(error), re.I))
                raise RefusedError(f"{command[0]} refused the job: {error}", temporary) from error
            if not (found := re.search(self._system.submitted, printed, re.MULTILINE)):
                raise RefusedError(f"{command[0]} gave no job id: {last_line(printed)}")
            job_id = "@".join(filter(None, found.groups()))
            self._tell_cleanup("+", job_id)
        self._ids[name], self._submitted[name] = job_id, time.monotonic()

    def poll(self, names: Collection[str]) -> dict[str, str | None]:
        now = time.monotonic()
        # A new job can take a moment to appear in listings.
        names = [name for name in names if now - self._submitted[name] >= POLL_SECONDS / 2]
        changed = names != self._polled_names
        wait = POLL_SECONDS if changed and self._answers else self._poll_seconds
        if not (names or self._to_cancel) or now - self._polled < wait:
            return {}
        try:
            self._states = self._system.states([*self._ids.values(), *self._to_cancel])
        except CommandError as error:
            self._poll_seconds = min(2 * wait, UNANSWERED_POLL_SECONDS)
            self._answers = False
            message = "note: %s does not answer, so its jobs are left as they are: %s"
            log.warning(message, self._system.title, error)
            return {}
        finally:
            self._polled = time.monotonic()
        if not self._answers:
            log.warning("note: %s answers again", self._system.title)
        self._answers, self._polled_names = True, names
        self._poll_seconds = POLL_SECONDS if changed else min(2 * wait, QUIET_POLL_SECONDS)
        self._cancel()
        return {name: self._why_ended(self._ids[name]) for name in names}

    def _why_ended(self, job_id: str) -> str | None:
        """Explain a job's end, from its state and its log; return None while it is alive."""
        state = self._states.get(job_id)
        if state and state.is_alive:
            return None
        if state is None:
            self._gone.add(job_id)
        job_id = job_id.partition("@")[0]
        text, log_name = "", re.compile(rf"[-.oe]{job_id}(\.0)?(\.[A-Za-z][\w.-]*)?$|^{job_id}\.")
        with suppress(OSError):
            for path in sorted(self._logs.glob(f"*{job_id}*"), reverse=True):  # .err after .out
                if log_name.search(path.name):
                    with path.open("rb") as file:
                        text += read_tail(file) + "\n"
        if "worker-lifetime-reached" in text:
            return RETIRED
        if re.search("Reason: worker-(heartbeat-|handle-scheduler-connection-broken)", text):
            return "its workers lost their connection to the scheduler"
        reason = f"its state is {state.text}" if state else "it has left the queue"
        if state and self._profile.kind == "sge" and state.text == "error":
            text += self._grid_engine_error(job_id)
        return reason + (f", and its log ends: {line}" if (line := last_line(text)) else "")

    def _grid_engine_error(self, job_id: str) -> str:
        """Ask why a job is in error: once in a run, as that is one more request."""
        if self._has_asked_for_error:
            return ""
        self._has_asked_for_error = True
        with suppress(CommandError):
            return "\n".join(re.findall("error reason.*", run(["qstat", "-j", job_id])))
        return ""

    def stop(self, names: Collection[str]) -> None:
        for name in names:
            del self._submitted[name]
            if (job_id := self._ids.pop(name)) in self._gone:
                self._gone.remove(job_id)
                self._tell_cleanup("-", job_id)
            else:
                self._to_cancel.append(job_id)
        if names and self._answers:
            self._cancel()

    def _cancel(self) -> None:
        """Cancel all that await it, in a request to each cluster. With no answer, they wait."""
        for cluster, numbers in by_cluster(self._to_cancel).items():
            try:
                run([*shlex.split(self._cancel_command), *cluster_flags(cluster), *numbers])
            except CommandError as error:  # which may only say that one has ended already
                if re.search(NO_ANSWER, str(error), re.I):
                    self._answers = False
                    return
        while self._to_cancel:
            self._tell_cleanup("-", self._to_cancel.pop())

    def describe(self, name: str) -> str:
        return f"job {self._ids[name]}"

    def waiting_note(self, names: Collection[str]) -> str | None:
        if not self._answers:
            return None
        states = [self._states.get(self._ids[name]) for name in names]
        first = next((f"; the first is {state.text}" for state in states if state), "")
        return f"{len(names):,} job(s) wait in the {self._system.title} queue{first}"

    def close(self) -> None:
        """Have every job cancelled, and wait a little for that."""
        with self._submitting:
            self._closed = True
        try:
            self._cleanup.communicate(timeout=CANCEL_SECONDS)
        except subprocess.TimeoutExpired:
            threading.Thread(target=self._cleanup.wait, daemon=True).start()
        if self._cleanup.returncode != 0:
            message = "note: %s does not answer. This run's jobs will be cancelled when it does"
            log.warning(message, self._system.title)


@contextmanager
def batch_jobs(
    profile: Profile, address: str, credentials: Mapping[str, str]
) -> Iterator[BatchJobs]:
    """Give the launcher. Its jobs and `credentials` are removed however this process ends."""
    submit_command = shlex.split(job_class(profile).submit_command)[0]
    if not shutil.which(submit_command):
        raise SoundtexError(
            f"{submit_command} is not on this machine: run soundtex where jobs are submitted"
        )
    shared = Path(settings_of(profile)["shared-temp-directory"] or "~/.cache/soundtex").expanduser()
    with ExitStack() as held:
        with writing_to(shared):
            shared.mkdir(parents=True, exist_ok=True)
            folder = held.enter_context(temporary_folder(shared))
            tls_files = {flag: folder / f"{flag.lstrip('-')}.pem" for flag in credentials}
            for flag, file in tls_files.items():
                file.write_text(credentials[flag])
        jobs = BatchJobs(profile, address, folder, tls_files)
        held.callback(jobs.close)
        yield jobs
