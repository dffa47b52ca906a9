"""The settings that workers and schedulers get, wherever they run."""

from qrsscale.defaults import COMPUTING_ENVIRONMENT

LOOPBACK = "127.0.0.1"
ANY_LOOPBACK_PORT = f"{LOOPBACK}:0"

# For debugging, Dask keeps the last 1,000 messages of each connection, and with them whole tasks.
MESSAGES_KEPT = 10
SHORT_LOGS_CONFIG = {"distributed.admin.low-level-log-length": MESSAGES_KEPT}
SHORT_LOGS_ENVIRONMENT = {"DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH": str(MESSAGES_KEPT)}

# Allocations between collections. At Python's 700, a tenth of a bundle's time is spent in them.
GC_THRESHOLD = 100_000

WORKER_ENVIRONMENT = {
    **COMPUTING_ENVIRONMENT,
    # The profiler samples every thread 100 times a second.
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    # A worker that pauses for want of memory has nothing to free, and would never go on.
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",
    **SHORT_LOGS_ENVIRONMENT,
}

# An adaptive cluster asks for enough workers to clear its backlog in this time. The driver keeps
# the backlog at a few short tasks for each worker, so with Dask's 5 s it would never grow.
CLEAR_BACKLOG_IN = "50ms"
