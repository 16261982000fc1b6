"""How to ask each batch system about all of a user's jobs at once, and how to read its answers."""

import getpass
import os
import re
import shlex
import subprocess
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from soundtex.errors import cause, shortened

COMMAND_SECONDS = 90  # LSF's commands wait for ever for a master that is down
# What commands print when the controller is busy or away. Both Python and `grep -Ei` read it.
NO_ANSWER = (
    "unable to contact|unable to send message|timed? ?out|temporar|try again|not responding"
    "|connection (refused|reset|failure)|(cannot|can't|failed to|unable to) connect|commlib error"
    "|zero bytes were|standby mode|lsf is down|please wait|can't find address|failed receiving gdi"
)
# And when the user has as many jobs as are allowed.
QUEUE_FULL = (
    "MaxSubmit|submit limit|jobs are allowed|job threshold|maximum number of jobs"
    "|would exceed .*limit|MAX_JOBS_PER_OWNER"
)


class CommandError(Exception):
    """A command of the batch system failed. The message is what it printed."""


class JobState(NamedTuple):
    """`is_alive` is true of a job that is running or may yet run. `text` is for the user."""

    is_alive: bool
    text: str


@dataclass(frozen=True)
class BatchSystem:
    """What dask-jobqueue does not know of a batch system.

    `status_command` lists the user's jobs. In its output `row` matches each job's `id` and `state`,
    and perhaps a `reason`. `has_ended` takes those two; a state that it does not know counts as
    alive. `submitted` finds the id in what the submit command prints, after any notice of the site.
    Its second group, if any, is the cluster that took the job. The job's id is then ID@CLUSTER.
    """

    title: str
    job_class: str
    status_command: str
    row: str
    has_ended: Callable[[str, str], bool]
    submitted: str
    no_jobs: str = "$^"  # what a status command prints, if it fails for having nothing to list

    def states(self, ids: Iterable[str] = ("",)) -> dict[str, JobState]:
        """Return the state of each of the user's jobs, on the clusters that have these `ids`.

        Raise `CommandError` if a cluster does not answer.
        """
        states = {}
        for cluster in by_cluster(ids):
            for number, state in self._states_on(cluster).items():
                states[f"{number}@{cluster}" if cluster else number] = state
        if self.job_class == "PBSJob":
            states |= _held_by_pbs([job for job, state in states.items() if state.text == "held"])
        return states

    def _states_on(self, cluster: str) -> dict[str, JobState]:
        command = self.status_command.replace("USER", shlex.quote(_user_name()))
        try:
            return self.parse(run([*shlex.split(command), *cluster_flags(cluster)]))
        except CommandError as error:
            if re.search(self.no_jobs, str(error)):
                return {}
            raise

    def parse(self, listing: str) -> dict[str, JobState]:
        """Read the output of `status_command`."""
        states = {}
        for line in listing.splitlines():
            if row := re.match(self.row, line.strip()):
                state, reason = row["state"], (row.groupdict().get("reason") or "").strip()
                reason = "" if reason in ("None", "-", "undefined") else shortened(reason)
                text = _STATE_NAMES.get(state, state)
                if reason:
                    text += f" ({reason})"
                states[row["id"]] = JobState(not self.has_ended(state, reason), text)
        return states


def by_cluster(ids: Iterable[str]) -> dict[str, list[str]]:
    """Group jobs' numbers by their cluster, which is "" for the default one."""
    numbers: dict[str, list[str]] = {}
    for job in ids:
        number, _, cluster = job.partition("@")
        numbers.setdefault(cluster, []).append(number)
    return numbers


def cluster_flags(cluster: str) -> list[str]:
    """Return what points a command of SLURM at a cluster."""
    return ["-M", cluster] if cluster else []


def _held_by_pbs(ids: Collection[str]) -> dict[str, JobState]:
    """Find which held jobs PBS has given up on. Only the full listing tells them from a user's."""
    try:
        listing = run(["qstat", "-f", *ids]).replace("\n\t", "") if ids else ""  # lines wrap so
    except CommandError:  # one has just left the queue, so the next poll will ask again
        return {}
    ended = {}
    for job in re.split(r"^Job Id: ", listing, flags=re.MULTILINE)[1:]:
        if comment := re.search(r"comment = (.*too many failed attempts.*)", job):
            ended[re.split(r"\D", job)[0]] = JobState(False, f"held ({shortened(comment[1])})")
    return ended


# After a failure, SLURM holds a job until somebody releases it. A user's own hold is JobHeldUser.
_SLURM_GAVE_UP = re.compile(r"requeued.*held|JobHoldMaxRequeue|DependencyNeverSatisfied")
_SLURM_ENDED = (
    "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED REVOKED "
    "REQUEUE_HOLD SPECIAL_EXIT TIMEOUT"
)
_STATE_NAMES = {  # for the commonest codes of PBS, Grid Engine and HTCondor
    code: name
    for name, codes in {
        "queued": "Q qw 1",
        "running": "R r 2",
        "held": "H hqw 5",
        "removed": "dr 3",
        "completed": "C F 4",
        "error": "Eqw",
    }.items()
    for code in codes.split()
}

SYSTEMS = {
    "slurm": BatchSystem(
        "SLURM",
        "SLURMJob",
        "squeue --noheader --all --states=all --user=USER '--format=%i %T %r'",
        r"(?P<id>\d+) (?P<state>[A-Z_]+)(?P<reason>.*)",
        lambda state, reason: state in _SLURM_ENDED.split() or bool(_SLURM_GAVE_UP.search(reason)),
        r"(?:Submitted batch job |^)(\d+)(?:(?:;| on cluster )([\w.-]+))?$",
    ),
    "pbs": BatchSystem(
        "PBS",
        "PBSJob",
        "qstat -u USER",  # whose last two columns are the state and the time used
        r"(?P<id>\d+)\S*\s.*\s(?P<state>[A-Z])\s+[-\d:*]+$",  # a value that is cut short ends in *
        lambda state, _: state in "CFX",  # Torque's completed; PBS Professional's finished
        r"^(\d+)(?:\.\S+)?$",
    ),
    "sge": BatchSystem(
        "Grid Engine",
        "SGEJob",
        "qstat -s prs -u USER",  # job-ID, prior, name, user, state
        r"(?P<id>\d+)\s+\S+\s+\S+\s+\S+\s+(?P<state>[A-Za-z]+)\s",
        lambda state, _: "E" in state or "d" in state,  # a job in error waits to be deleted
        r"(?:Your job |^(?=\d+$))(\d+)",
    ),
    "lsf": BatchSystem(
        "LSF",
        "LSFJob",
        "bjobs -a -noheader -o 'jobid stat exit_reason'",
        r"(?P<id>\d+)\s+(?P<state>[A-Z_]+)(?P<reason>.*)",
        lambda state, _: state in ("DONE", "EXIT", "ZOMBI"),
        r"Job <(\d+)>",
        no_jobs=r"No (unfinished )?job found",
    ),
    "htcondor": BatchSystem(
        "HTCondor",
        "HTCondorJob",
        "condor_q USER -af ClusterId JobStatus HoldReason",
        r"(?P<id>\d+) (?P<state>\d)(?P<reason>.*)",
        # A job that fails to start is held. So is one that its user holds, or that is spooling.
        lambda state, reason: (
            state in "34"
            or (state == "5" and not re.search("condor_hold|user's request|Spooling", reason))
        ),
        r"submitted to cluster (\d+)",
    ),
}


def run(command: list[str], standard_input: str = "") -> str:
    """Return what a command prints, or raise `CommandError` with that if it fails."""
    # These would filter or reshape a listing, so that a job would seem to have gone.
    variables = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
    try:
        done = subprocess.run(
            command,
            input=standard_input,
            capture_output=True,
            errors="replace",
            timeout=COMMAND_SECONDS,
            env=variables,
            start_new_session=True,  # Ctrl-C must not lose the id of a job being submitted
        )
    except subprocess.TimeoutExpired:
        raise CommandError(f"timed out after {COMMAND_SECONDS} s") from None
    except OSError as error:
        raise CommandError(cause(error)) from error
    # Some versions report a controller that is away, and still exit with 0.
    if done.returncode or (not done.stdout.strip() and re.search(NO_ANSWER, done.stderr, re.I)):
        lines = (line.strip().rstrip(".") for line in (done.stderr or done.stdout).splitlines())
        message = "; ".join(filter(None, lines)) or f"exit status {done.returncode}"
        raise CommandError(shortened(message, 400))
    return done.stdout


def _user_name() -> str:
    """Return the name that owns this process's jobs, which $USER may not be after `su`."""
    try:
        import pwd

        return pwd.getpwuid(os.getuid()).pw_name
    except (ImportError, KeyError):
        return getpass.getuser()
