"""An experiment's results, and the Parquet files that hold them. Every report is a function of these.

In `curves.parquet`, a cell's rows are together and ordered by round. A diagnostic that has the name of one of
the four fixed columns gets a prefix, as in `diagnostics.round`. In `cells.parquet`, a measure that no cell
has is left out, and a parameter whose values mix numbers and names is stored as text.

Besides the spec's own keys, the header has `parameters` (the parameter columns), `learner_parameters` (those
that went to a learner) and `diagnostics` (each recorded name's column). Its `provenance` includes
`planned_cells`, and a `fingerprint` that changes when the results do.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from grid._errors import UserError
from grid._store import parquet
from grid._store.folder import Folder

CELLS = "cells.parquet"
CURVES = "curves.parquet"
FAILURES = "failures.parquet"
TUNING = "tuning.parquet"
CURVE_SCHEMA = pa.schema(
    {"cell_id": pa.string(), "config_id": pa.string(), "round": pa.int64(), "regret": pa.float64()}
)


@dataclass(frozen=True)
class Results:
    """What one spec gave.

    `cells` has a row per finished cell: `cell_id`, `config_id`, `kind`, `label`, the columns named in
    `parameters` (null where one does not apply), `seed`, the measures that occur, `host` and `cpu`.
    `curves` has `cell_id`, `config_id`, `round` and `regret`; its ids are categorical, to save memory.
    `failures` has a row per failed cell: the columns of `cells` up to `seed`, `failure` and `traceback`.
    `report` is the spec's `[report]` table. `provenance` maps names to text or numbers.
    `learner_parameters` are those of `parameters` that went to a learner.
    `diagnostics` maps each recorded name to its column of `curves`.
    `tune` has the spec's `over` and `seeds`, and `tuning` a row per candidate. Both are empty without them.
    """

    name: str
    description: str
    parameters: list[str]
    cells: pd.DataFrame
    curves: pd.DataFrame
    report: dict[str, Any] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)
    failures: pd.DataFrame = field(default_factory=pd.DataFrame)
    learner_parameters: Sequence[str] = ()
    diagnostics: dict[str, str] = field(default_factory=dict)
    tune: dict[str, Any] = field(default_factory=dict)
    tuning: pd.DataFrame = field(default_factory=pd.DataFrame)


def curve_column(diagnostic: str) -> str:
    taken = diagnostic in CURVE_SCHEMA.names or diagnostic.startswith("diagnostics.")
    return f"diagnostics.{diagnostic}" if taken else diagnostic


def curve_schema(header: dict[str, Any]) -> pa.Schema:
    return pa.schema(
        [*CURVE_SCHEMA, *((name, pa.float64()) for name in header.get("diagnostics", {}).values())]
    )


def write_results(
    folder: Folder,
    header: dict[str, Any],
    cells: pa.Table,
    curves: Iterable[pa.Table],
    failures: pa.Table,
    tuning: pa.Table,
) -> None:
    """Write the files, each with `header`: the fields of `Results` that are not tables."""
    with parquet.writer(folder, CURVES, curve_schema(header), header) as file:
        for piece in curves:
            file.write_table(piece)
    for name, table in ((FAILURES, failures), (TUNING, tuning)):
        if table.num_rows:
            parquet.write(folder, name, table, header)
        else:
            folder.remove(name)
    parquet.write(folder, CELLS, cells, header)


def read_results(folder: Folder) -> Results:
    for name in (CELLS, CURVES):
        if not folder.has(name):
            raise UserError(f"There is no {name} in {folder}.")
    cells, header = parquet.read(folder, CELLS)
    curves, curves_header = _read_curves(folder, cells)
    if curves_header != header:
        raise parquet.DamagedFile(f"{CELLS} and {CURVES} in {folder} come from different launches.")
    failures = parquet.read(folder, FAILURES)[0].to_pandas() if folder.has(FAILURES) else pd.DataFrame()
    tuning = pd.DataFrame()
    if "tune" in header:
        if not folder.has(TUNING):
            raise UserError(f"There is no {TUNING} in {folder}.")
        table, tuning_header = parquet.read(folder, TUNING)
        if tuning_header != header:
            raise parquet.DamagedFile(f"{CELLS} and {TUNING} in {folder} come from different launches.")
        tuning = table.to_pandas()
    return Results(cells=cells.to_pandas(), curves=curves, failures=failures, tuning=tuning, **header)


def stored_fingerprint(folder: Folder) -> str | None:
    """Tells the stored results from any others. None if there are none that can be read."""
    try:
        with parquet.reader(folder, CELLS) as (_, header):
            return header["provenance"]["fingerprint"]
    except (FileNotFoundError, parquet.DamagedFile):
        return None


def _read_curves(folder: Folder, cells: pa.Table) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Fill the columns a row group at a time: converting the whole table would need several copies of it."""
    ids = {name: pd.Index(cells[name].unique().to_pylist()) for name in ("cell_id", "config_id")}
    with parquet.reader(folder, CURVES, read_dictionary=list(ids)) as (file, header):
        types = {"cell_id": "int32", "config_id": "int32", "round": "int64", "regret": "float64"}
        types |= dict.fromkeys(header.get("diagnostics", {}).values(), "float64")
        columns: dict[str, Any] = {name: np.empty(file.metadata.num_rows, types[name]) for name in types}
        start = 0
        for group in range(file.num_row_groups):
            for batch in file.read_row_group(group, use_threads=False).to_batches():
                rows = slice(start, start := start + batch.num_rows)
                for name, column in columns.items():
                    values = batch[name]
                    if name in ids:
                        codes = ids[name].get_indexer(values.dictionary.to_pylist())
                        column[rows] = codes[values.indices.to_numpy()]
                    else:
                        column[rows] = values.to_numpy()
    for name, categories in ids.items():
        columns[name] = pd.Categorical.from_codes(columns[name], categories)
    return pd.DataFrame(columns, copy=False), header
