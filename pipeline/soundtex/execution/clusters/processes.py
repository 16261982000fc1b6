"""Workers that child processes start: on this machine, or on other hosts through `ssh`.

Each child gets its instructions on standard input, and ends when that closes, so that no worker
outlives even a killed coordinator. Dask's nanny is not used on this machine, as the fleet replaces
workers that die. Nor is its SSHCluster, which puts the TLS key on a command line for all to read.
"""

import json
import os
import pickle
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO

import dask.config

from soundtex import limits
from soundtex.errors import OptionError, SoundtexError, cause
from soundtex.execution.clusters import scheduler
from soundtex.execution.clusters.fleet import RefusedError, last_line, read_tail, worker_environment
from soundtex.execution.clusters.profiles import Profile, known_keys

SSH_SETTINGS = (
    "hosts",
    "n-workers",
    "remote-python",
    "ssh-options",
    "worker-extra-args",
    "scheduler-options",
)
NEW_PROCESS_GROUP = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)  # which Ctrl-C passes by
LOCAL_SCRIPT = """# soundtex worker
import os, pickle, sys, threading
sys.path[:], config, options = pickle.load(sys.stdin.buffer)
# On Windows, a read that waits on standard input would block every library that looks at it.
lifeline = os.dup(0)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
threading.Thread(target=lambda: (os.read(lifeline, 1), os._exit(0)), daemon=True).start()
import asyncio, gc
gc.disable()  # while imports make many objects and little garbage
import dask.config
dask.config.update(dask.config.config, pickle.loads(config))
from distributed import Worker
gc.freeze(), gc.enable()
async def work():
    async with Worker(**options) as worker:
        await worker.finished()
    os._exit(0)
asyncio.run(work())
"""
REMOTE_SCRIPT = """
import json, os, signal, subprocess, sys, tempfile, threading
flags, files, variables = json.loads(sys.stdin.readline())
os.environ.update(variables)
with tempfile.TemporaryDirectory() as home:
    for flag, text in files.items():
        flags += [flag, os.path.join(home, flag[2:])]
        with open(flags[-1], "w") as file:
            file.write(text)
    command = [sys.executable, "-m", "distributed.cli.dask_worker", *flags]
    worker = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
    def watch():
        os.read(0, 1)
        os.killpg(worker.pid, signal.SIGKILL)
    threading.Thread(target=watch, daemon=True).start()
    worker.wait()
"""


@dataclass(frozen=True)
class _Child:
    process: "subprocess.Popen[bytes]"
    log: IO[bytes]
    host: str | None


class _Children:
    """What the two launchers share: a job is a child process."""

    def __init__(self) -> None:
        self._children: dict[str, _Child] = {}
        self._changing, self._closed = threading.Lock(), False

    def _spawn(
        self,
        name: str,
        command: list[str],
        instructions: bytes,
        variables: Mapping[str, str] | None = None,
        host: str | None = None,
    ) -> None:
        with self._changing, _interrupt_blocked():
            if self._closed:
                raise RefusedError("the run has ended")
            try:
                log = tempfile.TemporaryFile()  # noqa: SIM115
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=log if host else None,
                    stderr=log,
                    env=variables,
                    start_new_session=bool(host),
                    creationflags=NEW_PROCESS_GROUP,
                    bufsize=0,
                )
            except OSError as error:
                raise RefusedError(f"cannot start a worker: {cause(error)}") from error
            self._children[name] = _Child(process, log, host)
        assert process.stdin
        with suppress(BrokenPipeError, ValueError):  # its log will say why
            process.stdin.write(instructions)

    def poll(self, names: Collection[str]) -> dict[str, str | None]:
        return {name: self._why_ended(self._children[name]) for name in names}

    def _why_ended(self, child: _Child) -> str | None:
        if (status := child.process.poll()) is None:
            return None
        reason = f"it ended with status {status}"
        if status < 0:
            reason = f"it was killed by signal {-status} ({signal.strsignal(-status)})"
        line = last_line(read_tail(child.log))
        return reason + (f", and its log ends: {line}" if line else "")

    def describe(self, name: str) -> str:
        child = self._children[name]
        return f"the workers on {child.host}" if child.host else f"worker {child.process.pid}"

    def stop(self, names: Collection[str]) -> None:
        """Workers hold nothing that needs saving, and a polite close would wait for their tasks."""
        with self._changing:
            children = [self._children.pop(name) for name in names if name in self._children]
        for child in children:
            assert child.process.stdin
            child.process.stdin.close()
            if not child.host:
                child.process.kill()
        for child in children:
            try:
                child.process.wait(3)
            except subprocess.TimeoutExpired:
                child.process.kill()
            child.log.close()

    def close(self) -> None:
        """Stop every child."""
        with self._changing:
            self._closed = True
        self.stop(list(self._children))


@contextmanager
def _interrupt_blocked() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too. Started with it blocked, they print nothing."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class LocalProcesses(_Children):
    """The `Launcher` of workers on this machine: each is one process with one thread."""

    workers_per_job, spare_starts, rejoin_seconds = 1, 8, 5.0

    def __init__(self, address: str) -> None:
        super().__init__()
        self._address = address
        config = {k: v for k, v in dask.config.config.items() if k != "scheduler"}
        self._config = pickle.dumps(config)
        self._variables = {"PYTHONHASHSEED": "6640", **os.environ}  # as Dask's nanny sets it
        for library in ("OMP", "MKL", "OPENBLAS"):
            self._variables[f"{library}_NUM_THREADS"] = "1"
        self._variables["VECLIB_MAXIMUM_THREADS"] = "1"  # Apple's, which threadpoolctl cannot limit

    def start(self, name: str) -> None:
        options = {
            "scheduler_ip": self._address,
            "name": name,
            "nthreads": 1,
            "memory_limit": 0,
            "host": scheduler.LOOPBACK,
            "dashboard": False,
            "dashboard_address": f"{scheduler.LOOPBACK}:0",
            "silence_logs": "CRITICAL",
        }
        instructions = pickle.dumps((sys.path, self._config, options))
        # With -P, a file in the working directory cannot pass for a standard module.
        self._spawn(name, [sys.executable, "-P", "-c", LOCAL_SCRIPT], instructions, self._variables)

    def waiting_note(self, names: Collection[str]) -> None:
        return None


class SshHosts(_Children):
    """The `Launcher` of workers on the hosts of an `ssh` profile."""

    spare_starts, rejoin_seconds = 1, 120.0

    def __init__(self, profile: Profile) -> None:
        super().__init__()
        self._settings = settings = known_keys(profile.section, "ssh", SSH_SETTINGS)
        for key in ("hosts", "ssh-options", "worker-extra-args"):
            if not isinstance(settings.get(key) or [], list):
                raise OptionError(f"ssh.{key} must be a list")
        self.hosts = [str(host) for host in settings.get("hosts") or ()]
        if not self.hosts:
            raise OptionError("ssh.hosts is empty: copy the profile, and list your hosts")
        self.workers_per_job = limits.whole_number(
            "n-workers", settings.get("n-workers", 1), 1, limits.MAX_WORKERS
        )
        self.scheduler_options = known_keys(
            settings.get("scheduler-options"), "scheduler-options", scheduler.OPTIONS
        )
        self._starts = Counter[str]()
        self.address, self.credentials = "tls://SCHEDULER:PORT", dict[str, str]()

    def python_command(self, host: str) -> list[str]:
        """Return the command that starts Python on a host."""
        usual = shlex.split("-T -o BatchMode=yes -o ConnectTimeout=20 -o ServerAliveInterval=20")
        python = str(self._settings.get("remote-python") or shlex.quote(sys.executable))
        options = map(str, self._settings.get("ssh-options") or ())
        return ["ssh", *options, *usual, "--", host, python]

    def worker_flags(self, name: str) -> list[str]:
        """Return the arguments of `dask worker`, but for the credentials."""
        usual = (
            f"--nworkers {self.workers_per_job} --nthreads 1 --memory-limit 0 --death-timeout 30"
        )
        extra = map(str, self._settings.get("worker-extra-args") or ())
        return [self.address, "--name", name, *usual.split(), *scheduler.WORKER_FLAGS, *extra]

    def start(self, name: str) -> None:
        if not shutil.which("ssh"):
            raise SoundtexError("ssh is not on this machine")
        running = Counter(child.host for child in self._children.values())
        host = min(self.hosts, key=lambda host: (running[host], self._starts[host]))
        self._starts[host] += 1
        instructions = json.dumps([self.worker_flags(name), self.credentials, worker_environment()])
        command = [*self.python_command(host), "-c", shlex.quote(REMOTE_SCRIPT)]
        self._spawn(name, command, instructions.encode() + b"\n", host=host)

    def waiting_note(self, names: Collection[str]) -> str:
        return f"waiting for workers on {len(names):,} host(s)"
