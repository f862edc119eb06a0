"""The public calls answer as they did when traces.json was written. `python tests/bobw/traces.py` rewrites it."""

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
