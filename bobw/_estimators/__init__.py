"""Estimators: from the losses of the played arms to estimates for all arms."""
