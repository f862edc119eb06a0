import pytest

from grid._data import DataOptions, load


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file and return its data set."""

    def read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load(name, DataOptions(**options), tmp_path)[0]

    return read


@pytest.fixture
def noted(tmp_path):
    def noted(content, model=DataOptions, **options):
        notes = []
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return load("file", model(**options), tmp_path, notes)[0], " ".join(notes)

    return noted
