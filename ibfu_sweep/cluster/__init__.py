"""Where runs execute. Nothing here knows any statistics."""

# By a profile's `mode`. Each is imported when it is used, so that none waits for another's imports.
EXECUTORS = {
    "local": "processes:LocalExecutor",
    "serial": "serial:SerialExecutor",
    "jobs": "queued.jobs:JobExecutor",
    "allocation": "queued.allocation:AllocationExecutor",
}
BORROWED = "borrowed:BorrowedExecutor"  # for a Dask cluster of the user's own
