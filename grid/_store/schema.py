"""The columns of the record."""

import pyarrow as pa

MEASURES = {
    "regret": pa.float64(),
    "reward_per_round": pa.float64(),
    "seconds": pa.float64(),
    "learner_seconds": pa.float64(),
    "compile_seconds": pa.float64(),
    "error": pa.float64(),
    "calls": pa.int64(),
}
FAILURE = {"failure": pa.string(), "traceback": pa.string()}
PART = pa.schema(
    {
        "cell_id": pa.string(),
        "config_id": pa.string(),
        "parameters": pa.string(),
        "seed": pa.int64(),
        **MEASURES,
        "rounds": pa.list_(pa.int64()),
        "curve": pa.list_(pa.float64()),
        **FAILURE,
    }
)
RESERVED_COLUMNS = ("cell_id", "config_id", "kind", "label", "seed", *MEASURES, *FAILURE)
"""In the result files these stand beside the parameters, so no parameter can have their names."""
