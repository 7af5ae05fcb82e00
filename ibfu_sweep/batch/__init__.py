"""Batch schedulers behind one interface, `queue.Queue`. Nothing here knows what a job does."""

# By a profile's `scheduler`.
QUEUES = {
    "slurm": "slurm:SlurmQueue",
    "pbs": "pbs:PbsQueue",
    "lsf": "lsf:LsfQueue",
    "sge": "sge:SgeQueue",
    "htcondor": "htcondor:CondorQueue",
}
# What our scripts export, where the scheduler is not SLURM.
JOB_ID, JOB_NAME = "IBFU_SWEEP_JOB_ID", "IBFU_SWEEP_JOB_NAME"
