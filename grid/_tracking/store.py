"""Where runs are tracked: a SQLite file, another database, or a tracking server."""

import logging
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

from filelock import FileLock

from grid._errors import UserError
from grid._execution.offline import quiet_mlflow, variables

if TYPE_CHECKING:
    from mlflow import MlflowClient

LAUNCHED = "bobw.launched"
"""The tag of an experiment that holds the time of its latest launch, in milliseconds."""
_SQLITE = "sqlite:///"
_PASSWORD = re.compile(r"(://[^/:@\s]*:)[^/\s]*@")
_ARTIFACTS = "mlflow-artifacts"
_PROBE_SECONDS = 4
# MLflow's own seven retries keep a launch waiting for minutes when a server goes away.
_PATIENCE = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2", "MLFLOW_HTTP_REQUEST_TIMEOUT": "30"}
# Without this tag, the UI opens on its view for language models.
_EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}
# Marks the experiments whose artifacts move with their SQLite file. A database may hold others' too.
_BESIDE_DATABASE = "bobw.artifactsBesideDatabase"


@dataclass(frozen=True)
class Store:
    """`database` is set for a SQLite file. `artifacts` is None where a server decides their place."""

    uri: str
    database: Path | None = None
    artifacts: Path | None = None

    @classmethod
    def at(cls, tracking_uri: str | None, out: Path) -> "Store":
        """The store at `tracking_uri`, else at $MLFLOW_TRACKING_URI, else in the folder `out`."""
        uri = tracking_uri or os.environ.get("MLFLOW_TRACKING_URI")
        if uri and not uri.startswith(_SQLITE):
            is_database = uri.startswith(("postgresql", "mysql", "mssql"))
            return cls(uri, artifacts=out.resolve() / _ARTIFACTS if is_database else None)
        path = Path(unquote(uri.removeprefix(_SQLITE).partition("?")[0])) if uri else out / "mlflow.db"
        database = path.expanduser().resolve()
        return cls(_sqlite_uri(database), database, database.parent / _ARTIFACTS)

    @property
    def is_server(self) -> bool:
        return self.uri.startswith(("http://", "https://"))

    @property
    def shown(self) -> str:
        return _hide_password(self.uri)

    @contextmanager
    def session(self) -> Iterator["MlflowClient"]:
        """A client, with a SQLite file to itself. Any failure of MLflow becomes a plain message."""
        if not re.match(r"(?!file:)[\w+.-]+://|databricks", self.uri):
            raise UserError(
                f"The tracking URI {self.shown!r} is not a server or a database. "
                "Use a form such as http://localhost:5000 or sqlite:///runs/mlflow.db."
            )
        if self.is_server and not answers(self.uri):
            raise UserError(f"No MLflow server answers at {self.shown}. Check the address, or start it.")
        try:
            with ExitStack() as stack:
                if self.database:
                    self.database.parent.mkdir(parents=True, exist_ok=True)
                    # The system releases this lock when its holder dies.
                    stack.enter_context(FileLock(self.database.with_name(f".{self.database.name}.lock")))
                    _create(self.database)
                client = _client(self.uri)
                if self.database and self.artifacts:
                    _follow_move(self.database, self.artifacts)
                yield client
        except Exception as error:  # MLflow passes on whatever its database driver or HTTP client raises
            cause = _hide_password(str(error).strip().partition("\n")[0][:300])
            raise UserError(f"MLflow at {self.shown} failed: {cause}") from error

    def experiment_id(self, client: "MlflowClient", name: str) -> str:
        """Find, create or restore the experiment: a deleted one keeps its name and takes no runs."""
        from mlflow.exceptions import MlflowException

        experiment = client.get_experiment_by_name(name)
        if experiment is None:
            folder = re.sub(r"[^\w-]", "_", name)
            location = (self.artifacts / folder).as_uri() if self.artifacts else None
            tags = _EXPERIMENT_TAGS | ({_BESIDE_DATABASE: "true"} if self.database else {})
            try:
                return client.create_experiment(name, location, tags)
            except MlflowException:
                experiment = client.get_experiment_by_name(name)  # another launch may have been quicker
                if experiment is None:
                    raise
        if experiment.lifecycle_stage == "deleted":
            client.restore_experiment(experiment.experiment_id)
        return experiment.experiment_id


def answers(server: str) -> bool:
    """Whether anything replies at a server's address, if only to ask for a login."""
    import requests

    try:
        requests.get(f"{server.rstrip('/')}/health", timeout=_PROBE_SECONDS, allow_redirects=False)
    except requests.exceptions.SSLError:
        return True  # MLflow has its own settings for certificates, and reports what is wrong with them
    except requests.RequestException:
        return False
    return True


def _hide_password(text: str) -> str:
    return _PASSWORD.sub(r"\1***@", text)


def _sqlite_uri(database: Path) -> str:
    return _SQLITE + re.sub(r"[%?#]", lambda sign: quote(sign[0]), database.as_posix())


def _client(uri: str) -> "MlflowClient":
    quiet_mlflow()
    for name, value in _PATIENCE.items():
        os.environ.setdefault(name, value)
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    from mlflow import MlflowClient

    logging.getLogger("mlflow").setLevel(logging.ERROR)
    return MlflowClient(uri, registry_uri=uri)


def _create(database: Path) -> None:
    """Build a new database under another name, since MLflow cannot open one that was left half migrated."""
    if database.exists():
        return
    for leftover in database.parent.glob(".mlflow-draft-*"):
        if leftover.name.partition("-for-")[2].removesuffix("-journal") == database.name:
            leftover.unlink()
    # MLflow keeps an engine for each URI, so a name is never used twice.
    draft = database.with_name(f".mlflow-draft-{os.urandom(4).hex()}-for-{database.name}")
    with variables({"MLFLOW_SQLALCHEMYSTORE_POOLCLASS": "NullPool"}):  # Windows renames no open file.
        _client(_sqlite_uri(draft))
    draft.replace(database)


def _follow_move(database: Path, artifacts: Path) -> None:
    """Point runs at the artifacts beside the database. MLflow stores absolute paths, with no way to edit."""
    ours = (
        "SELECT experiment_id, artifact_location FROM experiments JOIN experiment_tags USING (experiment_id)"
    )
    with closing(sqlite3.connect(database, timeout=30)) as connection, connection:
        for number, old in connection.execute(f"{ours} WHERE key = ?", (_BESIDE_DATABASE,)).fetchall():
            new = f"{artifacts.as_uri()}/{old.rpartition('/')[2]}"
            if new != old:
                move = "SET {0} = replace({0}, ?, ?) WHERE experiment_id = ?".format
                connection.execute(f"UPDATE experiments {move('artifact_location')}", (old, new, number))
                connection.execute(f"UPDATE runs {move('artifact_uri')}", (old, new, number))
