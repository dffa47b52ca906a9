"""Writes the list of the kernels that are compiled ahead: python -m tests.compiling"""

import subprocess
import sys

from qrsscale.compiling.signatures import LIST

LIST.write_text("")
LIST.write_bytes(subprocess.check_output([sys.executable, "-m", "tests.compiling.default_jobs"]))
