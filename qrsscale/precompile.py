"""`python -m qrsscale.precompile`, for the building of an image.

It compiles the kernels of a default job for each level of processor, and stores them beside the
modules. Any user of that installation loads them on any node, whatever NUMBA_CACHE_DIR says.
"""

import sys

from qrsscale.compiling.ahead import compile_in_children
from qrsscale.compiling.processors import LEVELS
from qrsscale.compiling.signatures import listed
from qrsscale.compiling.stamps import PACKAGE


def main(*levels: str) -> None:
    for level in levels or LEVELS:
        if level not in LEVELS:
            sys.exit(f"{level} is none of the levels here: {', '.join(LEVELS)}")
        print(f"Compiling {len(listed())} kernels for {level}.", flush=True)
        variables = {"NUMBA_CPU_NAME": level, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": ""}
        if not compile_in_children(listed(), variables=variables, errors=None):
            sys.exit(f"The kernels could not be compiled, or not be stored in {PACKAGE}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
