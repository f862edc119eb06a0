"""Rebuild an experiment's report, and its MLflow runs if asked, from Parquet alone. No cell is computed."""

from argparse import BooleanOptionalAction

from grid._console.arguments import new_stored_parser
from grid._console.exits import run_command
from grid._console.messages import new_console, say
from grid._console.views import published
from grid._interface.results import latest_results, stored_folders
from grid._spec.report_options import ReportOptions
from grid._spec.resources import validate
from grid._store.output import exclusive
from grid._tracking import log_results, ui_command


def _main() -> int:
    parser = new_stored_parser("report", __doc__)
    parser.add_argument("--track", action="store_true", help="log to $MLFLOW_TRACKING_URI, or DIR/mlflow.db")
    parser.add_argument("--tracking-uri", metavar="URI", help="log to this MLflow")
    parser.add_argument("--figure-width", metavar="LENGTH", help="such as 3.25in, 85mm or 240pt")
    parser.add_argument("--font-size", type=float, metavar="POINTS", help="of the type in figures")
    parser.add_argument("--style", action="append", help="a Matplotlib style's name or file; may be repeated")
    parser.add_argument("--math", action=BooleanOptionalAction, help="typeset $...$ in labels as mathematics")
    arguments = parser.parse_args()
    changes = {
        key: value
        for key, value in vars(arguments).items()
        if key in ReportOptions.model_fields and value is not None
    }
    validate(ReportOptions, changes, "the command line")
    console, uri, code = new_console(), arguments.tracking_uri, 0
    for name, folder in stored_folders(arguments.out, arguments.experiment).items():
        with exclusive(folder):
            results = latest_results(folder, folder)
            results.report.update(changes)
            planned = results.provenance["planned_cells"]
            say(console, f"{name}: {len(results.cells):,} of {planned:,} cells have finished.")
            if results.cells.empty:
                code = 1
                continue
            with published(console, results, folder, rebuild=True) as report_folder:
                if arguments.track or uri:
                    log_results(results, report_folder, uri, arguments.out, launched=False)
                    say(console, f"MLflow: {ui_command(uri, arguments.out, results.name)}")
    return code


if __name__ == "__main__":
    run_command(_main)
