"""The columns that are stored beside a cell's parameters."""

from collections.abc import Collection

SHARED = "time.shared_seconds"
MEASURES = {
    "regret": "float64",
    "reward_per_round": "float64",
    "seconds": "float64",
    "learner_seconds": "float64",
    "compile_seconds": "float64",
    "error": "float64",
    "calls": "int64",
    "stationary_regret": "float64",
    "worst_world": "string",
    # No setting can have a dot in its name, so these take none away from a plug-in.
    **{f"reward.{end}": "float64" for end in ("low", "high")},
    **{f"{name}.{end}": "float64" for name in ("logged", "gain") for end in ("value", "low", "high")},
    "log.effective_sample_size": "float64",
    "log.requests": "int64",
    "log.warnings": "string",
    "world.gap": "float64",
    "world.lambda_min": "float64",
    SHARED: "float64",
}
STATIONARY = "stationary"
"""The `worst_world` of a search that found none as bad as the stationary one."""
MACHINE = {"host": "string", "cpu": "string"}
CODE, KEPT_FROM, FILES, LAUNCH = "code.hash", "code.kept_from", "code.files", "code.launch"
ORIGIN = {CODE: "string", KEPT_FROM: "string", FILES: "string", LAUNCH: "int64"}
"""Where a row comes from: the code that it stands for, the other code that computed it if `--keep-stored`
kept it, the files that the cell read as JSON, and the time of the launch that wrote it.
"""
FAILURE = {"failure": "string", "traceback": "string"}
RESERVED_COLUMNS = ("cell_id", "config_id", "kind", "label", "seed", *MEASURES, *FAILURE)
"""No parameter can have one of these names, since the result files use them for other columns."""


def machine_columns(parameters: Collection[str]) -> dict[str, str]:
    """Map the `MACHINE` columns to their names in the result files, where a parameter takes precedence."""
    return {name: f"machine.{name}" if name in parameters else name for name in MACHINE}
