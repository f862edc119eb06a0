"""Rebuild an experiment's report, and its MLflow runs if asked, from Parquet alone. No cell is computed."""

from argparse import BooleanOptionalAction
from dataclasses import replace

from grid._console.arguments import add_stored_experiment, new_parser, stored_experiments
from grid._console.exits import run_command
from grid._console.messages import new_console, say
from grid._console.views import Tracking, published
from grid._interface.results import latest_results
from grid._spec.report_options import ReportOptions
from grid._spec.resources import validate
from grid._store.output import exclusive


def _main() -> int:
    parser = new_parser("report", __doc__)
    add_stored_experiment(parser)
    parser.add_argument("--track", action="store_true", help="log to $MLFLOW_TRACKING_URI, or DIR/mlflow.db")
    parser.add_argument("--tracking-uri", metavar="URI", help="log to this MLflow")
    parser.add_argument("--figure-width", metavar="LENGTH", help="such as 3.25in, 85mm or 240pt")
    parser.add_argument("--font-size", type=float, metavar="POINTS", help="of the type in figures")
    parser.add_argument("--style", action="append", help="a Matplotlib style's name or file; may be repeated")
    parser.add_argument("--math", action=BooleanOptionalAction, help="typeset $...$ in labels as mathematics")
    arguments = parser.parse_args()
    flags = {name: getattr(arguments, name) for name in ("figure_width", "font_size", "style", "math")}
    changes = {name: value for name, value in flags.items() if value is not None}
    validate(ReportOptions, changes, "the command line")
    out, names = stored_experiments(arguments)
    console = new_console()
    code = 0
    for name in names:
        with exclusive(out / name):
            results = latest_results(out / name, out / name)
            results = replace(results, report=results.report | changes)
            planned = results.provenance["planned_cells"]
            say(console, f"{name}: {len(results.cells):,} of {planned:,} cells have finished.")
            if results.cells.empty:
                code = 1
                continue
            with published(console, results, out / name, rebuild=True) as report_folder:
                if arguments.track or arguments.tracking_uri:
                    tracking = Tracking.of(arguments.tracking_uri, arguments.out)
                    tracking.log(console, results, report_folder, launched=False)
    return code


if __name__ == "__main__":
    run_command(_main)
