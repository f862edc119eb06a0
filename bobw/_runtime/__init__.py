"""What all learners share: the calls and their checks, the compiled entries and loops, late feedback."""
