"""What a cell is and how one is computed. Workers import this package, so it avoids pandas and MLflow."""
