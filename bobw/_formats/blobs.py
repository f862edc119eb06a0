"""Long lists as arrays. A saved file takes those many times faster than the lists themselves."""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]


def as_json(value: Any) -> Bytes:
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def from_json(blob: Bytes) -> Any:
    return json.loads(blob.tobytes())


def join_lines(documents: list[str]) -> Bytes:
    """JSON Lines. A line break in a document is only white space."""
    text = "\n".join(one.replace("\n", " ") for one in documents)
    return np.frombuffer(text.encode(errors="surrogatepass"), np.uint8)


def split_lines(blob: Bytes) -> list[str]:
    return blob.tobytes().decode(errors="surrogatepass").split("\n") if len(blob) else []
