"""What a cell is and how one is computed. Workers import this, so it needs neither pandas nor MLflow."""
