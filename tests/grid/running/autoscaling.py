"""Runs a grid under Ray's own autoscaler, with its fake nodes and a head that has no CPUs.

Ray's harness calls `ray stop`, which ends every Ray process that it can see. So this is no test for pytest.
Run it as a script in a container or a process namespace of its own.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SPEC = 'name = "elastic"\nT = 6000\nseeds = 6\nenvironment = "gap"\nK = 7\nm = 2\nlearner = "scripted:Slow"'
ALLOWED = 6


def main(folder, version_2):
    import ray
    from ray.cluster_utils import AutoscalingCluster

    (folder / "spec.toml").write_text(SPEC)
    (folder / "scripted.py").write_text(Path(__file__).with_name("scripted.py").read_text())
    worker = {
        "resources": {"CPU": 2, "object_store_memory": 10**8},
        "node_config": {},
        "min_workers": 0,
        "max_workers": 3,
    }
    cluster = AutoscalingCluster({"CPU": 0}, {"worker": worker}, version_2, idle_timeout_minutes=0.1)
    cluster.start(override_env={"RAY_enable_autoscaler_v2": str(int(version_2))})
    try:
        ray.init("auto")
        command = [sys.executable, "-m", "grid.launch", "spec.toml", "--address", "auto", "--no-tracking"]
        launch, start = subprocess.Popen(command, cwd=folder), time.monotonic()

        def wait_for(cores):
            while ray.cluster_resources().get("CPU", 0) != cores:
                assert time.monotonic() - start < 400, f"the cluster never had {cores} cores"
                time.sleep(0.5)
            print(f"{cores} cores after {time.monotonic() - start:.0f} s", flush=True)

        wait_for(ALLOWED)
        assert not list(folder.glob("results/elastic/record/part-*")), "a cell ended first"
        assert launch.wait() == 0
        wait_for(0)
    finally:
        ray.shutdown()
        cluster.shutdown()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")  # Without it, Ray probes metadata addresses.
        os.environ.update(HOME=home, RAY_USAGE_STATS_ENABLED="0", RAY_USAGE_STATS_REPORT_URL="disabled:")
        main(Path(home), version_2="v1" not in sys.argv)
