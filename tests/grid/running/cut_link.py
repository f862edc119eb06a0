"""Runs a grid on three hosts, cuts the link of one, and compares the results with those of an uncut run.

It is no test, since it needs root and iproute2, and takes three minutes. The hosts are network namespaces
on a bridge. Give it a network and processes of its own, so that all of them end with it:

    unshare --net --pid --fork --mount-proc --kill-child python tests/grid/running/cut_link.py
"""

import os
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

HOSTS = [f"192.0.2.{number}" for number in (1, 2, 3)]
LIMIT_SECONDS = 90
PLUG_IN = """
import os, time
import bobw

class Slow(bobw.FTRL):
    def __init__(self, actions, seed=None, loss_range=None):
        super().__init__(actions, seed=seed, loss_range=loss_range)
        self.seed = seed

    def learn(self, *feedback):
        super().learn(*feedback)
        time.sleep(0.1)
        with open(os.environ["ROUNDS"], "a") as rounds:
            print(time.time(), os.environ["HOST"], self.seed, file=rounds)
"""
SPEC = 'name = "cut"\nT = 120\nseeds = 6\nenvironment = "gap"\nK = 7\nm = 2\nlearner = "slow:Slow"\n'


def ip(words, *prefix):
    subprocess.run([*prefix, "ip", *words.split()], check=True)


def new_host(number, address):
    """The words that run a command on it."""
    holder = subprocess.Popen(
        ["unshare", "--net", "sh", "-c", "echo; exec sleep 900"], stdout=subprocess.PIPE
    )
    holder.stdout.readline()
    on_host = ["nsenter", f"--net=/proc/{holder.pid}/ns/net", "env", f"HOST={address}"]
    ip(f"link add port{number} type veth peer name eth0 netns {holder.pid}")
    ip(f"link set port{number} master switch up")
    for words in ("link set lo up", f"address add {address}/24 dev eth0", "link set eth0 up"):
        ip(words, *on_host)
    return on_host


def start_cluster():
    """As docs/clusters.md says. The hosts share one home, and with it the token."""
    ip("link set lo up")
    ip("link add switch up type bridge")
    hosts, ray = [new_host(*pair) for pair in enumerate(HOSTS)], Path(sys.executable).with_name("ray")
    subprocess.run([ray, "get-auth-token", "--generate"], check=True, stdout=subprocess.DEVNULL)
    for on_host, address in zip(hosts, HOSTS, strict=True):
        role = ["--head", "--port=6379"] if address == HOSTS[0] else [f"--address={HOSTS[0]}:6379"]
        command = [*on_host, ray, "start", *role, f"--node-ip-address={address}", "--num-cpus=1"]
        subprocess.run([*command, "--object-store-memory=100000000"], check=True, stdout=subprocess.DEVNULL)
    return hosts[0]


def rounds():
    return pd.read_csv(os.environ["ROUNDS"], sep=" ", names=["time", "host", "seed"])


def results(out):
    cells, curves = (pd.read_parquet(f"{out}/cut/{name}.parquet") for name in ("cells", "curves"))
    return cells[["cell_id", "regret"]], curves.sort_values(["cell_id", "round"], ignore_index=True)


def main(folder):
    os.chdir(folder)
    os.environ.update(HOME=folder, RAY_TMPDIR=folder, ROUNDS=f"{folder}/rounds")
    os.environ.update(RAY_USAGE_STATS_ENABLED="0", RAY_USAGE_STATS_REPORT_URL="disabled:")
    for name, text in {"ray_bootstrap_config.yaml": "{}", "slow.py": PLUG_IN, "spec.toml": SPEC}.items():
        Path(name).write_text(text)
    launch = [*start_cluster(), sys.executable, "-m", "grid.launch", "spec.toml", "--no-tracking"]
    launch += ["--address", f"{HOSTS[0]}:6379", "--out"]
    subprocess.run([*launch, "whole"], check=True, timeout=300, stdout=subprocess.DEVNULL)

    Path("rounds").write_text("")
    process = subprocess.Popen([*launch, "cut"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    while Path("rounds").read_text().count(HOSTS[2]) < 20:
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.2)
    ip("link set port2 down")
    cut_at, lost = time.time(), rounds().query(f"host == '{HOSTS[2]}'").seed.iloc[-1]
    print(output := process.communicate(timeout=600)[0])

    resumed = rounds().query(f"host != '{HOSTS[2]}' and seed == {lost}").time.min() - cut_at
    print(f"The cell of the lost host went on elsewhere after {resumed:.0f} s.")
    assert process.returncode == 0
    assert resumed <= LIMIT_SECONDS
    assert f"{HOSTS[2]} was lost" in output
    for ours, theirs in zip(results("cut"), results("whole"), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    print("The results are identical.")


if __name__ == "__main__":
    if [name for _, name in socket.if_nameindex()] != ["lo"] or os.getpid() > 100:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as scratch:
        main(scratch)
