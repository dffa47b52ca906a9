import pickle
import subprocess
import sys

import pytest

from qrsscale.detectors.registry import BUILT_IN, PANELS, built_in
from qrsscale.errors import UsageError
from qrsscale.specs import parse_spec


def test_the_papers_nine_come_first_and_multi_lead_detectors_last():
    assert PANELS["all"][:9] == PANELS["kashif2017"]
    multi_lead = [BUILT_IN[name].multi_lead for name in PANELS["all"][9:]]
    assert multi_lead == sorted(multi_lead)


def test_a_spec_gives_label_and_typed_parameters():
    detector = built_in(parse_spec("plain=pan_tompkins[search_back=no,threshold=0.3]"))
    assert detector.label == "plain"
    assert detector.parameters == {"search_back": False, "threshold": 0.3}
    assert BUILT_IN["pan_tompkins"].parameters == {}


def test_the_fingerprint_follows_the_parameters_not_the_label():
    def fingerprint(text):
        return built_in(parse_spec(text)).fingerprint("")

    assert fingerprint("mine=khamis[threshold=0.2]") == fingerprint("khamis")
    assert fingerprint("khamis[threshold=0.3]") != fingerprint("khamis")
    assert len({fingerprint(name) for name in BUILT_IN}) == len(BUILT_IN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("khamiss", "Did you mean khamis"),
        ("khamis[treshold=1]", "Did you mean threshold"),
        ("khamis[threshold=high]", "takes a value like 0.2"),
        ("khamis[threshold=-1]", "must be 0.01 to 1"),
        ("liu[window_s=1e9]", "must be 0.03 to 0.5"),
    ],
)
def test_nonsense_is_refused(text, message):
    with pytest.raises(UsageError, match=message):
        built_in(parse_spec(text))


@pytest.mark.parametrize("name", BUILT_IN)
def test_detectors_travel_to_workers(name):
    assert pickle.loads(pickle.dumps(BUILT_IN[name])) == BUILT_IN[name]


def test_the_registry_imports_no_heavy_library():
    heavy = {"pandas", "wfdb", "scipy.signal", "sklearn", "matplotlib", "dask"}
    code = f"import sys, qrsscale.detectors.registry; print(*{heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
