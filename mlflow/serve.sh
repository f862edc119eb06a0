#!/bin/sh
# Starts a tracking server that a team can share: serve.sh FOLDER [options of `mlflow server`]
#
# FOLDER holds the database and the reports. Launches upload their reports through the server, so they need
# only its address. It has no login and listens on loopback; docs/reports.md says how others can reach it.
set -eu
[ $# -gt 0 ] || { echo "usage: $0 FOLDER [options of mlflow server]" >&2; exit 2; }
mkdir -p -- "$1"
cd -- "$1"
shift

export MLFLOW_DISABLE_TELEMETRY=true MLFLOW_MODEL_CATALOG_URI=""
# The job runner takes gigabytes of memory, and tracking does not use it.
export MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false

# An option that is given again replaces the one here.
exec mlflow server --backend-store-uri sqlite:///mlflow.db --artifacts-destination artifacts \
  --host 127.0.0.1 --port 5000 --workers 1 "$@"
