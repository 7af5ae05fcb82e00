"""Which of SLURM's states and refusals pass with time, and which are final.

The texts are those of `job_state_reason.c`, `slurm_errno.c` and the manual of squeue. The first
row that matches decides, and what matches none is doubtful. Other schedulers' refusals are read by
the same rows, after those that each knows to be passing.
"""

import re
from enum import Enum, auto


class Verdict(Enum):
    QUEUED = auto()  # the ordinary wait for a turn
    PASSING = auto()  # a fault or a limit that will lift
    NO_SLOT = auto()  # passing too, unless the job that fills the user's quota is the driver's own
    DOUBTFUL = auto()  # passing for a limited time
    FINAL = auto()


# Until the scheduler's next pass, this stands for any breach of a partition's limits.
UNEXAMINED = "PartitionConfig"
# If SLURM has taken no job yet, a doubtful refusal is most likely a site's own rule.
FIRST_REFUSAL_S = 30

# A limit has one name, whether it holds a job back or has sbatch refuse it.
_LIMITS = [
    (Verdict.NO_SLOT, r"Max(Submit)?Jobs?(Per(User|Account)|Limit)|Grp(Submit)?JobsLimit"),
    (Verdict.NO_SLOT, r"(QOS|Association)JobLimit"),
    (Verdict.FINAL, r"(QOS|Assoc)Max\w+Per(Job|Node)|QOSMin[A-Z]|MaxMemPerLimit"),
]
# On what several jobs use together. A job waits for the others to end. But sbatch refuses only a
# job that is over the limit by itself.
_SHARED_LIMITS = (
    r"(QOS|Assoc)Grp[A-Z]|Max\w+Per(User|Account)"
    r"|(QOS|Association)(Resource|Time)Limit|QOSUsageThreshold|AccountingPolicy"
)
_REASONS = [
    (Verdict.QUEUED, r"^(None|Priority|Resources|BeginTime|Dependency|Licenses|Reservation)$"),
    (Verdict.QUEUED, r"^(Prolog|Cleaning|SchedDefer|WaitingForScheduling|FedJobLock)$"),
    (Verdict.QUEUED, r"^(Power(NotAvail|Reserved)|BurstBuffer(Resources|StageIn))$"),
    (Verdict.PASSING, r"^(Partition(Down|Inactive)|NodeDown|FrontEndDown|JobHeld(Admin|User))$"),
    (Verdict.PASSING, r"^(ReqNodeNotAvail|Nodes required for job are DOWN)"),
    # Without accounting, SLURM 23.11 shows InvalidAccount until its backfill starts the job.
    # PartitionNodeLimit can mean drained nodes, and BadConstraints nodes that are being changed.
    (Verdict.DOUBTFUL, r"^(Invalid(Account|QOS)|Partition(NodeLimit|Config)|BadConstraints)$"),
    (Verdict.FINAL, r"^(PartitionTimeLimit|(Account|QOS)NotAllowed|DependencyNeverSatisfied)$"),
    (Verdict.FINAL, r"^Job's (QOS|account) not (permitted|known)"),
    (Verdict.FINAL, r"^(Reservation(Deleted|Invalid| .* was deleted)|JobHoldMaxRequeue|DeadLine)$"),
    *_LIMITS,
    (Verdict.PASSING, _SHARED_LIMITS),
]
_REFUSALS = [
    *_LIMITS,
    (Verdict.FINAL, _SHARED_LIMITS),
    (Verdict.NO_SLOT, r"job submit limit"),  # said of every limit, after a line that may name it
    (Verdict.PASSING, r"(?i)Unable to contact|timed out|Zero Bytes|Connection (refused|reset)"),
    (Verdict.PASSING, r"(?i)Communication \w+ failure|Message \w+ failure|shutting down"),
    (Verdict.PASSING, r"(?i)in standby mode|Rate limit exceeded|temporarily|try again"),
    (Verdict.PASSING, r"MaxJobCount|job queue is full|I/O error writing script"),
    (Verdict.PASSING, r"inactive or drain|not (available|usable) now|down, drained or reserved"),
    (Verdict.PASSING, r"nodes are busy|currently unavailable|(?i:problem talking to the database)"),
    (Verdict.FINAL, r"(?i)invalid|unrecognized|denied|disabled|forbidden|violates|exceed"),
    (Verdict.FINAL, r"(?i)not (permitted|allowed|supported|available|in this partition)"),
    (Verdict.FINAL, r"(?i)can ?not be satisfied|mutually exclusive|No partition|than permitted"),
    (Verdict.FINAL, r"dependency problem|Only batch jobs|requires an argument"),
]


def of_reason(reason: str) -> Verdict:
    """For what squeue gives as %r of a pending job."""
    return _look_up(_REASONS, reason)


def of_refusal(message: str) -> Verdict:
    """For what a command prints when it fails."""
    return _look_up(_REFUSALS, message)


def confirms(refusal: str, reason: str) -> bool:
    """Whether a refusal by `sbatch --test-only` shows that a doubtful reason is final.

    That command alone proves little: it passes a walltime that is too long, and it says of drained
    nodes what it says of nodes that do not exist.
    """
    maybe_drained = "node configuration is not available" in refusal
    if maybe_drained and reason not in (UNEXAMINED, "BadConstraints"):
        return False
    return of_refusal(refusal) in (Verdict.FINAL, Verdict.DOUBTFUL)


def _look_up(rows: list[tuple[Verdict, str]], text: str) -> Verdict:
    return next((kind for kind, pattern in rows if re.search(pattern, text)), Verdict.DOUBTFUL)
