"""What runs inside a Ray task. It imports neither pandas nor MLflow, so that a worker starts quickly."""
