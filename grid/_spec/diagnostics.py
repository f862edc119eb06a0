"""The diagnostics that a spec asks to record.

A name that no learner reports is an error. A plug-in must report its names within its first 100 rounds.
"""

from collections.abc import Sequence

from grid._cells.experiment import Config
from grid._cells.job import Datasets
from grid._cells.regret import Regret
from grid._errors import UserError, suggestion
from grid._spec.resources import explain


def recorded_names(configs: Sequence[Config], datasets: Datasets) -> list[str]:
    """Return the names to record. Each must be reported by some learner that is asked for it."""
    asked = [(one.job, one.seeds[0]) for one in configs if isinstance(one.job, Regret) and one.job.record]
    names = list(dict.fromkeys(name for job, _ in asked for name in job.record))
    unseen, offered = set(names), set[str]()
    for warmed_up in (False, True):
        for job, seed in asked:
            if unseen.intersection(job.record):
                try:
                    found = job.diagnostics(seed, datasets, warmed_up)
                except Exception as error:
                    if not warmed_up:
                        continue  # A learner that has not played may divide by its zero rounds.
                    raise UserError(f"Cannot read a learner's diagnostics: {explain(error)}") from error
                offered |= found
                unseen -= found.intersection(job.record)
    for name in sorted(unseen):
        hint = suggestion(name, offered - {name})
        raise UserError(f"record names {name!r}, which none of these learners reports. {hint}")
    return names
