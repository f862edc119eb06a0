"""Long lists as arrays. A saved file takes those many times faster than the lists themselves."""

import itertools
import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
REWARD_COLUMNS = ("reward_owners", "reward_keys", "rewards")


def as_json(value: Any) -> Bytes:
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def from_json(blob: Bytes) -> Any:
    return json.loads(blob.tobytes())


def join_lines(documents: list[str]) -> Bytes:
    """JSON Lines. A line break in a document is only white space."""
    text = "\n".join(documents)
    if text.count("\n") >= len(documents):
        text = "\n".join(one.replace("\n", " ") for one in documents)
    return np.frombuffer(text.encode(errors="surrogatepass"), np.uint8)


def reward_columns(rewards: list[dict[int, float]]) -> dict[str, Any]:
    """Of a joiner's waiting decisions: for each reward, its decision's place, its arm's key and itself."""
    owners = np.repeat(np.arange(len(rewards)), np.fromiter(map(len, rewards), np.int64))
    keys = np.fromiter(itertools.chain.from_iterable(rewards), np.int64)
    values = np.fromiter(itertools.chain.from_iterable(map(dict.values, rewards)), float)
    return dict(zip(REWARD_COLUMNS, (owners, keys, values), strict=True))


def split_lines(blob: Bytes) -> list[str]:
    return blob.tobytes().decode(errors="surrogatepass").split("\n") if len(blob) else []
