import os
import subprocess
import sys
from unittest import mock

import qrsscale
from qrsscale.api import first_start
from qrsscale.compiling.signatures import LIST, as_text, from_text, listed
from qrsscale.engine.progress import progress_bar
from tests.support import ROOT

DEMO = """
from contextlib import suppress
from numba.core.event import install_recorder
from qrsscale.cli.main import main
with install_recorder("numba:compile") as compiled, suppress(SystemExit):
    main()
print("compiled here:", len(compiled.buffer))
"""


def test_the_list_is_what_default_jobs_call():
    command = [sys.executable, "-m", "tests.compiling.default_jobs"]
    called = subprocess.check_output(command, text=True, cwd=ROOT)
    assert LIST.read_text() == called, "run: python -m tests.compiling"


def test_every_listed_signature_is_read_back_as_written():
    for each in listed():
        assert as_text(from_text(each.signature)) == each.signature


def test_a_job_leaves_out_the_detectors_and_the_consensus_that_it_lacks(holters, tmp_path):
    with mock.patch.object(first_start, "compile_ahead") as compile_ahead:
        options = {"detectors": "khamis,liu,sartor", "consensus": "staple", "progress": False}
        qrsscale.run(holters, tmp_path, **options)
    [without] = compile_ahead.call_args.args
    assert {"detectors.pan_tompkins", "consensus.adaptive", "detectors.network"} <= set(without)
    assert not {"detectors.khamis", "detectors.liu"} & set(without)


def test_the_bar_tells_of_the_compiling_without_a_rate_of_ecg(capsys):
    with progress_bar(shown=True) as bar:
        for done in range(3):
            bar.compiling(done, 2)
    said, last = capsys.readouterr().err.splitlines()
    assert said.startswith("Compiling")
    assert "100%" in last
    assert "ECG" not in last


def test_the_first_demo_leaves_all_compiling_to_the_children(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    command = [sys.executable, "-c", DEMO, "demo", "--out", tmp_path / "run"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert done.stderr.count("Compiling") == 1
    assert done.stdout.splitlines()[-1] == "compiled here: 0"
    truth = qrsscale.open_run(tmp_path / "run").rank(reference="manual").set_index("detector")
    assert truth.loc["consensus", "f1"] > 0.99
