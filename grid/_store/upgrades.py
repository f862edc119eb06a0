"""Reading the Parquet files of earlier format versions. Each version only added columns.

Version 2 added `host`, `cpu`, `results_version` and the measures of searches. Version 3 added the measures of
logs. Version 4 added tuning, diagnostics and the `world.*` columns. Version 5 added the `code.*` columns
and `time.shared_seconds`.

The files in `record/` get their missing columns here. The result files are read as they are, but for the
regret of old searches.
"""

import pandas as pd
import pyarrow as pa

from grid._cells.columns import LAUNCH, STATIONARY

# All cells of format version 1 have results version 1. Rows and plans before version 5 count as one launch.
_IMPLIED = {"results_version": 1, LAUNCH: 0}


def upgraded(table: pa.Table, fields: pa.Schema) -> pa.Table:
    """Add those of `fields` that the table lacks. They are null unless the older format implies a value."""
    for field in fields:
        if field.name not in table.column_names:
            table = table.append_column(
                field, pa.repeat(pa.scalar(_IMPLIED.get(field.name), field.type), len(table))
            )
    return table


def upgraded_searches(cells: pd.DataFrame) -> pd.DataFrame:
    """Let the stationary world count as the worst where it is. Early releases stored the search's own."""
    if "stationary_regret" in cells:
        missed = cells["stationary_regret"] > cells["regret"]
        cells.loc[missed, "regret"], cells.loc[missed, "worst_world"] = cells["stationary_regret"], STATIONARY
    return cells
