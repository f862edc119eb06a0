"""Runs a grid under Ray's own autoscaler, with its fake nodes and a head that has no CPUs.

Ray's harness calls `ray stop`, which ends every Ray process that it can see. So this is no test for pytest.
Run it as a script in a container or a process namespace of its own, with a Ray that it may write to.
"""

import atexit
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SPEC = 'name = "elastic"\nT = 6000\nseeds = 6\nenvironment = "gap"\nK = 7\nm = 2\nlearner = "scripted:Slow"'
ALLOWED = 6
PROVIDER = {
    "type": "fake_multinode",
    "use_node_id_as_ip": True,
    "disable_node_updaters": True,
    "disable_launch_config_check": True,
}
WORKER = {"CPU": 2, "object_store_memory": 10**8}
CONFIG = {
    "cluster_name": "fake_multinode",
    "max_workers": 3,
    "idle_timeout_minutes": 0.1,
    "upscaling_speed": 1.0,
    "head_node_type": "ray.head.default",
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "worker": {"resources": WORKER, "node_config": {}, "min_workers": 0, "max_workers": 3},
    },
    **{key: {} for key in ("auth", "docker", "file_mounts")},
    **{
        f"{key}_commands": []
        for key in (
            "initialization",
            "setup",
            "head_setup",
            "worker_setup",
            "head_start_ray",
            "worker_start_ray",
        )
    },
    "cluster_synced_files": [],
}


def main(folder, version_2):
    import ray
    from ray.cluster_utils import AutoscalingCluster

    (folder / "spec.toml").write_text(SPEC)
    (folder / "scripted.py").write_text(Path(__file__).with_name("scripted.py").read_text())
    # Ray's wheel lacks the defaults of its fake nodes, and its autoscaler looks for them only there.
    if not (
        defaults := Path(ray.__file__).parent / "autoscaler/_private/fake_multi_node/example.yaml"
    ).exists():
        defaults.write_text(json.dumps(CONFIG | {"provider": PROVIDER}))
        atexit.register(defaults.unlink)
    cluster = AutoscalingCluster({"CPU": 0}, {"worker": CONFIG["available_node_types"]["worker"]}, version_2)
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
