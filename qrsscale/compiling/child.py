"""A process that compiles the listed kernels whose lines it is sent, and answers each."""

import os
import sys

from numba.extending import is_jitted

from qrsscale.compiling.loading import prepare_runtime
from qrsscale.compiling.shortcuts import take_shortcuts
from qrsscale.compiling.signatures import from_text, listed
from qrsscale.compiling.stamps import PACKAGE


def main() -> None:
    by_line = {str(each): each for each in listed()}
    entries = {each.kernel() for each in by_line.values()}
    ours = [module for name, module in sys.modules.items() if name.startswith(f"{PACKAGE.name}.")]
    prepare_runtime()
    take_shortcuts({each for m in ours for each in vars(m).values() if is_jitted(each)}, entries)
    for line in sys.stdin:
        wanted = by_line[line.strip()]
        wanted.kernel().compile(from_text(wanted.signature))
        if not wanted.is_compiled():  # as on a full disk
            break
        print(flush=True)
    os._exit(0)  # an orderly exit would take a second
