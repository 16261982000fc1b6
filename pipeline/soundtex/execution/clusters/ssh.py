"""Workers on other hosts, by the user's own `ssh`.

Dask's SSHCluster puts the TLS key on the remote command line, where any user can read it. Here it
goes through the connection, and the workers end when that does.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import IO

from soundtex import limits
from soundtex.errors import OptionError, SoundtexError
from soundtex.execution.clusters import scheduler
from soundtex.execution.clusters.fleet import last_line
from soundtex.execution.clusters.profiles import Profile, known_keys

SETTINGS = (
    "hosts",
    "n-workers",
    "remote-python",
    "ssh-options",
    "worker-extra-args",
    "scheduler-options",
)
# They choose the arithmetic, and so the last digit of a result. A batch system passes them on too.
PASSED_ON = ("OPENBLAS_CORETYPE", "MKL_CBWR", "NPY_DISABLE_CPU_FEATURES")
REMOTE = """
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
class _Connection:
    host: str
    process: "subprocess.Popen[bytes]"
    log: IO[bytes]


class Hosts:
    asking_seconds, tries = 1.0, 1

    def __init__(self, profile: Profile) -> None:
        own = known_keys(profile.own, "ssh", SETTINGS)
        for key in ("hosts", "ssh-options", "worker-extra-args"):
            if not isinstance(own.get(key) or [], list):
                raise OptionError(f"ssh.{key} must be a list")
        self.hosts = [str(host) for host in own.get("hosts") or ()]
        if not self.hosts:
            raise OptionError("ssh.hosts is empty: copy the profile, and list your hosts")
        self.workers_each = limits.whole_number(
            "n-workers", own.get("n-workers", 1), 1, limits.MAX_WORKERS
        )
        self.scheduler_options = known_keys(
            own.get("scheduler-options"), "scheduler-options", scheduler.OPTIONS
        )
        self._own, self._starts = own, Counter[str]()
        self._connections: dict[str, _Connection] = {}
        self.address, self.credentials = "tls://SCHEDULER:PORT", dict[str, str]()

    def command(self, host: str) -> list[str]:
        """Without what the remote Python is to run."""
        usual = [
            "-T",
            "-o",
            "BatchMode=yes",
            "-o",
            "ConnectTimeout=20",
            "-o",
            "ServerAliveInterval=20",
        ]
        python = str(self._own.get("remote-python") or shlex.quote(sys.executable))
        return ["ssh", *map(str, self._own.get("ssh-options") or ()), *usual, "--", host, python]

    def flags(self, name: str) -> list[str]:
        sizes = ["--nworkers", str(self.workers_each), "--nthreads", "1", "--memory-limit", "0"]
        extra = map(str, self._own.get("worker-extra-args") or ())
        return [
            self.address,
            "--name",
            name,
            *sizes,
            "--death-timeout",
            "30",
            *scheduler.WORKER_FLAGS,
            *extra,
        ]

    def start(self, name: str) -> None:
        if not shutil.which("ssh"):
            raise SoundtexError("ssh is not on this machine")
        now = Counter(own.host for own in self._connections.values())
        host = min(self.hosts, key=lambda own: (now[own], self._starts[own]))
        self._starts[host] += 1
        log = tempfile.TemporaryFile()  # noqa: SIM115
        process = subprocess.Popen(
            [*self.command(host), "-c", shlex.quote(REMOTE)],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            start_new_session=True,
            bufsize=0,
        )
        self._connections[name] = _Connection(host, process, log)
        assert process.stdin
        variables = {own: os.environ[own] for own in PASSED_ON if own in os.environ}
        with suppress(BrokenPipeError):  # its log will say why
            process.stdin.write(
                json.dumps([self.flags(name), self.credentials, variables]).encode() + b"\n"
            )

    def is_alive(self, name: str) -> bool:
        return self._connections[name].process.poll() is None

    def stop(self, name: str) -> str:
        own = self._connections.pop(name)
        try:
            own.process.communicate(timeout=3)
        except subprocess.TimeoutExpired:
            own.process.kill()
            own.process.wait()
        with own.log:
            own.log.seek(0)
            return f"{own.host}: {last_line(own.log.read().decode(errors='replace'))}"

    def waiting(self, launches: int) -> str:
        return f"waiting for workers on {launches:,} host(s)"

    def stop_all(self) -> None:
        for name in list(self._connections):
            self.stop(name)
