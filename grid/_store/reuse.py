"""Which stored cells a launch can use: those that today's code and files would compute again."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from grid._cells.columns import CODE, FILES, KEPT_FROM, LAUNCH
from grid._cells.experiment import Experiment
from grid._cells.inputs import Files, changed, file_digest, locate
from grid._store.record import Record


@dataclass
class Reuse:
    launches: dict[str, int] = field(default_factory=dict)
    """For each cell that need not run, the launch whose row stands for it."""
    outdated: Counter[str] = field(default_factory=Counter)
    """How many cells run again, by what has changed."""
    renewed: dict[tuple[str, int], dict[str, Any]] = field(default_factory=dict)
    """Rows to copy into this launch with these changes, by their cell and launch. So the newest row of a cell
    is always the one that was last reported, also after an edit was undone."""
    files: Files = field(default_factory=dict)
    """What the cells that need not run have read."""
    kept_from: Counter[str] = field(default_factory=Counter)
    """How many of them are kept from other code, by the hash of that code."""

    @classmethod
    def of(cls, experiment: Experiment, record: Record, keep: bool = False) -> "Reuse":
        """With `keep`, the user vouches that no change since a cell's newest row has altered its numbers."""
        codes = {cell.id: cell.config.code.digest for cell in (*experiment.cells(), *experiment.trials())}
        reuse, root = cls(), experiment.root

        @cache
        def changed_file(files: str | None) -> str | None:
            return next(iter(changed(json.loads(files or "{}"), root)), None)

        @cache
        def as_they_are(files: str | None) -> str | None:
            today = {key: file_digest(locate(key, root)) for key in json.loads(files or "{}")}
            reuse.files |= today
            return files and json.dumps(today)

        def change(row: Mapping[str, Any]) -> str | None:
            return "the code" if row[CODE] != codes[row["cell_id"]] else changed_file(row[FILES])

        for cell_id, rows in record.versions(codes).items():
            row = next((row for row in rows if not change(row)), rows[0])
            if (what := change(row)) and not keep:
                reuse.outdated[what] += 1
                continue
            origin = row[KEPT_FROM] or (what and row[CODE])
            today = {CODE: codes[cell_id], FILES: as_they_are(row[FILES]), KEPT_FROM: origin}
            is_renewed = what or row is not rows[0]
            reuse.launches[cell_id] = record.launch if is_renewed else row[LAUNCH]
            if is_renewed:
                reuse.renewed[cell_id, row[LAUNCH]] = today
            if origin:
                reuse.kept_from[origin] += 1
        return reuse
