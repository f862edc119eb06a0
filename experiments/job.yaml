# The runtime environment of a Ray job. Run from the root of a checkout:
#   ray job submit --runtime-env experiments/job.yaml -- python -m grid.launch paper
# Ray uploads the checkout, without what .gitignore names. See docs/clusters.md.
working_dir: "."
excludes: [".git", "tests", "docs"]

# Brings the dependencies to a cluster that has only Ray. Remove it if the nodes have them already.
pip:
  packages: ["${RAY_RUNTIME_ENV_CREATE_WORKING_DIR}[conic]"]
