"""The public calls answer as traces.json records. `python tests/bobw/traces.py` prints that file anew."""

import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
TRACES = runpy.run_path(str(HERE / "traces.py"), run_name="traces")


@pytest.mark.parametrize("name", TRACES["LEARNERS"])
@pytest.mark.slow_except(r"^(ftrl|default|own)$")
def test_the_calls_answer_as_recorded(name):
    found = {use: TRACES["trace_of"](name, use) for use in TRACES["USES"]}
    assert found == json.loads((HERE / "traces.json").read_text())[name]
