"""Action sets: which combinations of arms may be played."""
