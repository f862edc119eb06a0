"""Opening a saved learner."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from bobw._formats import saved
from bobw._kernels.arrays import Floats
from bobw._runtime.learner import Learner


def load(
    path: str | os.PathLike[str],
    *,
    oracle: Callable[[Floats], ArrayLike] | None = None,
    regressor: Any = None,
) -> Learner:
    """Read a learner that `save` wrote. Code is not stored, so it has to be given again.

    Args:
        path: The file.
        oracle: The function of an `OracleSet`.
        regressor: One like that which a `SquareCB` had.

    Example:
        >>> import bobw, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     bobw.FTRL(bobw.MSet(5, 2)).save(f"{folder}/model.bobw")
        ...     bobw.load(f"{folder}/model.bobw").K
        5

    Source:
        No paper; it is this project's own.
    """
    if not isinstance(learner := saved.read(path, oracle=oracle, regressor=regressor), Learner):
        raise ValueError(f"{path} holds a {type(learner).__name__}: open it with that class's load")
    return learner
