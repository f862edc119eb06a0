"""Quick hashes of a log's content, as 64-bit words. Saved learners hold some, so they must not change."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bobw._formats.sparse import is_scipy
from bobw._kernels.arrays import Floats, Indices

Words = NDArray[np.uint64]


def hash_rows(arms: Indices, losses: Floats) -> Words:
    return mix(mix(arms.astype(np.uint64)) + bits(losses))


def hash_ids(ids: Any) -> Words:
    if ids.dtype.kind in "iu":
        return ids.astype(np.uint64)
    digests = (hashlib.blake2b(str(one).encode(errors="replace"), digest_size=8) for one in ids.tolist())
    return np.frombuffer(b"".join(digest.digest() for digest in digests), "<u8")


def hash_contexts(contexts: Any) -> Words:
    if is_scipy(contexts):
        return hash_sparse(np.diff(contexts.indptr), contexts.indices, contexts.data)
    hashes = np.zeros(contexts.shape[0], np.uint64)
    for column in contexts.T:
        hashes = mix(hashes + bits(column))
    return hashes


def hash_sparse(lengths: Indices, indices: Indices, values: Floats) -> Words:
    hashes, owners = np.zeros(len(lengths), np.uint64), np.repeat(np.arange(len(lengths)), lengths)
    np.add.at(hashes, owners, mix(mix(indices.astype(np.uint64)) + bits(values)))
    return hashes


def bits(values: Floats) -> Words:
    return (values + 0.0).view(np.uint64)


def mix(words: Words) -> Words:
    """The finaliser of MurmurHash3, with an offset so that 0 does not stay 0."""
    words = words + np.uint64(0x2545F4914F6CDD1D)
    for factor in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):
        words ^= words >> np.uint64(33)
        words *= np.uint64(factor)
    return words ^ (words >> np.uint64(33))
