"""What a run does unless told otherwise. The command line shows these without loading the rest."""

import os

DEFAULT_DETECTORS = "kashif2017"
DEFAULT_CONSENSUS = "adaptive_staple"
AUDIT_STRIPS = 200
STRESS_SNR_DB = (24, 18, 12, 6, 0, -6)  # those of the MIT-BIH Noise Stress Test

# For the processes that we start to work on windows: workers, and the children that run guests.
COMPUTING_ENVIRONMENT = {
    # Parallelism is by processes, one for each core.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # Otherwise each freed window goes back to the system, to be faulted in again.
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
}


def is_public_only() -> bool:
    """Whether the user has turned off every use of a library's private parts."""
    return os.environ.get("QRSSCALE_PUBLIC_ONLY", "") not in ("", "0")
