"""A folder on a disk or in an object store, whose files are replaced whole or not at all.

Where a store cannot move a file, as in an Azure account without hierarchical namespaces, the finished file is
copied to its name. S3 and Google Cloud Storage show an object only once it is whole, so they need no draft.
"""

import contextlib
import os
import posixpath
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
from pyarrow import fs

from grid._errors import UserError
from grid._secrets import remember

UNFINISHED = ".unfinished"
_ATOMIC_STORES = ("s3", "gcs")


class WriteFailed(UserError):
    def __init__(self, reason: str) -> None:
        super().__init__(
            f"{reason} What was stored before is intact; mend the cause and run the same command again."
        )
        self.reason = reason


@dataclass(frozen=True)
class Folder:
    filesystem: fs.FileSystem
    path: str
    scheme: str = ""

    @classmethod
    def at(cls, location: str | Path) -> "Folder":
        """Return the folder at a path or a URI. It need not exist yet."""
        if "://" not in str(location):
            return cls(fs.LocalFileSystem(), Path(location).expanduser().resolve().as_posix())
        remember(str(location))
        scheme = str(location).partition("://")[0].lower()
        try:
            filesystem, path = fs.FileSystem.from_uri(str(location))
        except (pa.ArrowException, OSError) as error:
            raise UserError(f"Cannot open the {scheme}:// location: {error}") from error
        if isinstance(filesystem, fs.LocalFileSystem):
            return cls.at(path)
        return cls(filesystem, path.rstrip("/"), scheme)

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self.filesystem, f"{self.path}/{name}", self.scheme)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.path}" if self.scheme else self.path

    @property
    def local(self) -> Path | None:
        """The folder's path, unless it is in an object store."""
        return None if self.scheme else Path(self.path)

    def has(self, name: str) -> bool:
        return self.filesystem.get_file_info(f"{self.path}/{name}").type != fs.FileType.NotFound

    def entries(self) -> list[fs.FileInfo]:
        found = self.filesystem.get_file_info(fs.FileSelector(self.path, allow_not_found=True))
        return sorted(found, key=lambda entry: entry.path)

    def read(self, name: str) -> bytes:
        with self.filesystem.open_input_file(f"{self.path}/{name}") as stream:
            return stream.read()

    def write(self, name: str, content: bytes) -> None:
        with self.replace(name) as stream:
            stream.write(content)

    def remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.filesystem.delete_file(f"{self.path}/{name}")

    def rename(self, name: str, new_name: str) -> None:
        paths = f"{self.path}/{name}", f"{self.path}/{new_name}"
        try:
            self.filesystem.move(*paths)
        except pa.ArrowNotImplementedError:  # This store cannot move files.
            self.filesystem.copy_file(*paths)
            self.remove(name)

    @contextlib.contextmanager
    def replace(self, name: str) -> Iterator[pa.NativeFile]:
        """Yield a stream whose content becomes the file `name` if the block ends without an error."""
        draft = posixpath.join(posixpath.dirname(name), f".{uuid.uuid4().hex}{UNFINISHED}")
        try:
            if self.filesystem.type_name in _ATOMIC_STORES:
                yield (content := pa.BufferOutputStream())
                with self.filesystem.open_output_stream(f"{self.path}/{name}", compression=None) as stream:
                    stream.write(content.getvalue())
                return
            if self.local:
                (self.local / name).parent.mkdir(parents=True, exist_ok=True)
            with self.filesystem.open_output_stream(f"{self.path}/{draft}", compression=None) as stream:
                yield stream
            if self.local:
                # Otherwise a power cut could keep the new name and lose the content.
                with (self.local / draft).open("rb+") as file:
                    os.fsync(file.fileno())
            self.rename(draft, name)
        except BaseException as error:
            with contextlib.suppress(OSError, pa.ArrowNotImplementedError):
                self.remove(draft)
            if not isinstance(error, OSError | pa.ArrowNotImplementedError):
                raise
            reason = os.strerror(number) if (number := getattr(error, "errno", None)) else error
            raise WriteFailed(f"Cannot write {self / name}: {reason}.") from error
