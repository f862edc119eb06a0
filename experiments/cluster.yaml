# A Ray cluster on machines that you reach by SSH. Fill in the addresses and the user, and run from the
# root of a checkout:
#   ray submit experiments/cluster.yaml experiments/submit.py --start -- paper seeds=100
# Each machine needs rsync and the same version of Python 3 with venv. See docs/clusters.md.
cluster_name: bobw

provider:
  type: local
  head_ip: HEAD_ADDRESS
  worker_ips: [WORKER_ADDRESS]

auth:
  ssh_user: USER
  ssh_private_key: ~/.ssh/id_ed25519

file_mounts:
  "~/bobw": "."

# The sync does not read .gitignore.
rsync_exclude: [".git", ".venv", "results", "dist", "__pycache__", ".*_cache", ".hypothesis"]

# The launcher finds `ray` and `python` through ~/.bashrc.
setup_commands:
  - test -d ~/bobw-venv || python3 -m venv ~/bobw-venv
  - cd ~/bobw && ~/bobw-venv/bin/pip install --quiet --editable ".[cluster,conic]"
  - grep -qs bobw-venv ~/.bashrc || echo 'export PATH="$HOME/bobw-venv/bin:$PATH"' >> ~/.bashrc

# `ray stop` ends every Ray process on the machine. Ray's newer autoscaler does not start listed workers.
head_start_ray_commands:
  - ray stop
  - >-
    RAY_USAGE_STATS_REPORT_URL=disabled: RAY_enable_autoscaler_v2=0
    ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
