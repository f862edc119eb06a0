"""The rivals that the learners are measured against."""
