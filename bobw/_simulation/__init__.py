"""What an environment is, the loop that plays a learner in one, and regret."""
