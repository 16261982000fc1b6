"""Workers as jobs of a batch system, whose scripts dask-jobqueue writes."""

import asyncio
import re
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import dask.config

from soundtex.errors import OptionError, SoundtexError, writing_to
from soundtex.execution.clusters import scheduler
from soundtex.execution.clusters.fleet import last_line
from soundtex.execution.clusters.profiles import Profile, known_keys

# Each prints a line that matches for as long as a job is queued or running.
STATUS = {
    "slurm": ("squeue --noheader --format=%i --jobs", r"\d"),
    "pbs": ("qstat", r"\s[BEHQRSTUW]\s"),
    "sge": ("qstat -j", r"job_number"),
    "lsf": ("bjobs", r"\b(PEND|RUN|PROV|WAIT|[PUS]SUSP)\b"),
}
RETIRING, STAGGER = 0.85, 0.05  # of the wall time
COMMAND_SECONDS, DRAINING_SECONDS = 60, 15
# It outlives even a killed coordinator, whose end it sees as the end of its input.
JANITOR = 'trap "" HUP INT TERM; ids=$(cat); [ -z "$ids" ] || $1 $ids; rm -rf "$2"'


def settings_of(profile: Profile) -> dict[str, Any]:
    """The profile's section over Dask's own configuration, which must be in force."""
    section = dask.config.get(f"jobqueue.{profile.kind}")
    return {key.replace("_", "-"): value for key, value in section.items()}


def job_class(profile: Profile) -> Any:
    """Importing it also gives Dask the defaults, and so the names, of its settings."""
    try:
        module = import_module(f"dask_jobqueue.{profile.kind}")
    except ImportError as error:
        raise SoundtexError("clusters need soundtex's extra: pip install '.[cluster]'") from error
    known = dask.config.merge(*dask.config.defaults)["jobqueue"][profile.kind]
    known_keys(profile.own, f"jobqueue.{profile.kind}", known)
    return getattr(module, f"{profile.kind.upper()}Job")


def wall_seconds(kind: str, text: object) -> int:
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text) if isinstance(text, str) else None
    if not match:
        raise OptionError(f"walltime must be text in quotes, such as '01:00:00', not {text!r}")
    parts = [int(part) for part in match[2].split(":")]
    units = [3600, 60, 1]
    if not match[1] and len(parts) < 3:
        short = {"slurm": [[60], [60, 1]], "lsf": [[60], [3600, 60]]}.get(kind, [[1], [60, 1]])
        units = short[len(parts) - 1]
    return int(match[1] or 0) * 86_400 + sum(
        p * unit for p, unit in zip(parts, units, strict=False)
    )


def make_job(
    profile: Profile,
    kind: Any,
    address: str,
    name: str,
    flags: Mapping[str, Path],
    logs: Path | None,
) -> Any:
    settings = settings_of(profile)
    extra = [str(flag) for flag in settings["worker-extra-args"] or ()]
    if not any(flag.startswith("--lifetime") for flag in extra):
        wall = wall_seconds(profile.kind, settings["walltime"])
        extra += [
            "--lifetime",
            f"{wall * RETIRING:.0f}s",
            "--lifetime-stagger",
            f"{wall * STAGGER:.0f}s",
        ]
    extra += [
        *scheduler.WORKER_FLAGS,
        *(f"{flag} {shlex.quote(str(file))}" for flag, file in flags.items()),
    ]
    options = {"processes": settings["processes"] or settings["cores"], "worker_extra_args": extra}
    try:
        return kind(
            address,
            name,
            log_directory=settings["log-directory"] or (logs and str(logs)),
            **options,
        )
    except (AttributeError, TypeError, ValueError, ZeroDivisionError) as error:
        raise OptionError(f"jobqueue.{profile.kind} is wrong: {error}") from error


class Jobs:
    asking_seconds, tries = 4.0, 2

    def __init__(
        self, profile: Profile, kind: Any, address: str, home: Path, credentials: Mapping[str, str]
    ) -> None:
        self._profile, self._kind, self._address, self._home = profile, kind, address, home
        self._ids: dict[str, str] = {}
        self._flags = {flag: home / f"{flag.lstrip('-')}.pem" for flag in credentials}
        self._janitor = subprocess.Popen(
            ["sh", "-c", JANITOR, "soundtex-janitor", kind.cancel_command, home],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            bufsize=0,
        )
        self._credentials = credentials

    def _job(self, name: str) -> Any:
        return make_job(self._profile, self._kind, self._address, name, self._flags, self._home)

    @property
    def workers_each(self) -> int:
        settings = settings_of(self._profile)
        return int(settings["processes"] or settings["cores"] or 1)

    def start(self, name: str) -> None:
        for flag, file in self._flags.items():
            if not file.exists():
                file.write_text(self._credentials[flag])

        async def submitted() -> str:
            job = self._job(name)
            await asyncio.wait_for(job.start(), COMMAND_SECONDS)
            return str(job.job_id)

        try:
            self._ids[name] = asyncio.run(submitted())
        except OptionError:
            raise
        except (OSError, RuntimeError, ValueError) as error:
            said = last_line(str(error).replace("stderr:", "").replace("stdout:", ""))
            raise SoundtexError(f"{self._kind.submit_command} refused the job: {said}") from error
        assert self._janitor.stdin
        self._janitor.stdin.write(f"{self._ids[name]}\n".encode())

    def _call(self, command: str, job_id: str) -> str:
        words = [*shlex.split(command), job_id]
        return subprocess.run(words, capture_output=True, text=True, timeout=COMMAND_SECONDS).stdout

    def is_alive(self, name: str) -> bool:
        command, pattern = STATUS[self._profile.kind]
        try:
            return bool(re.search(pattern, self._call(command, self._ids[name])))
        except (OSError, subprocess.TimeoutExpired):
            return True

    def stop(self, name: str) -> str:
        job_id = self._ids.pop(name)
        with suppress(OSError, subprocess.TimeoutExpired):
            self._call(self._kind.cancel_command, job_id)
        logs = Path(settings_of(self._profile)["log-directory"] or self._home)
        files = [file for file in logs.glob(f"*{job_id}*") if file.is_file()]
        return last_line("\n".join(file.read_text(errors="replace") for file in files))

    def waiting(self, launches: int) -> str:
        return f"{launches:,} job(s) wait in the {self._profile.kind.upper()} queue"

    def stop_all(self) -> None:
        self._janitor.communicate()
        deadline = time.monotonic() + DRAINING_SECONDS
        for name in self._ids:
            while time.monotonic() < deadline and self.is_alive(name):
                time.sleep(0.3)


@contextmanager
def batch_jobs(
    profile: Profile, kind: Any, address: str, credentials: Mapping[str, str]
) -> Iterator[Jobs]:
    """The jobs are cancelled, and their credentials deleted, however this process ends."""
    if not shutil.which(shlex.split(kind.submit_command)[0]):
        raise SoundtexError(
            f"{kind.submit_command} is not on this machine: run soundtex where jobs are submitted"
        )
    shared = Path(settings_of(profile)["shared-temp-directory"] or "~/.cache/soundtex").expanduser()
    with writing_to(shared):
        shared.mkdir(parents=True, exist_ok=True)
        home = Path(tempfile.mkdtemp(prefix="run-", dir=shared)).absolute()  # for its owner alone
    jobs = Jobs(profile, kind, address, home, credentials)
    try:
        yield jobs
    finally:
        jobs.stop_all()
