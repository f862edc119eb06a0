"""Keeps credentials out of all that the grid stores or prints, and absolute paths out of what it stores.

A credential is the user and password of a URI, or a value whose name says so, as in `api_key = "..."` or
`?auth=...`. Those that a launch has met are also remembered, so that they are hidden where a message quotes
them bare. Stored text passes through `storable`, and printed text through `screened_output`.
"""

import contextlib
import json
import os
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any, TextIO
from urllib.parse import quote, unquote

from grid._secrets import paths

HIDDEN = "***"
_SECRET_NAME = re.compile(
    r"(.*_)?(pass(word|wd|phrase)|pwd|secret|credentials?|auth|authorization|(api|access|secret|private)_?key"
    r"|(api|access|auth|bearer|session|security|refresh)_?token)|pass|token|.*password"
)
_DOUBTFUL_NAME = re.compile(r".*(key|token|sig|signature)")
_LIKE_A_KEY = re.compile(r"(?=.*\d)\S{12,}")
_SHORTEST = 4  # A shorter text would match all over a message.
_USER = re.compile(r"(?<=://)(?:[^\s/:@]*:\S*|[^\s/]*)(?=@)")
# In "host:80/a@b" the digits may be a port, and the rest may select data, so that stays in a cell's identity.
_PASSWORD = re.compile(r"(://[^\s/:@]*:)(?!\d+/)(.*)@")
_ASSIGNMENT = re.compile(
    r"""(?<![\w-])(?=(?P<name>[\w-]{1,80}+)\\?["']?(?:: \w+)?[ \t]*[=:][ \t]*(?P<quote>\\?["']|)"""
    r"""(?:(?:Bearer|Basic) )?+(?P<value>(?<=["'])[^\n]*?(?=(?P=quote))|(?<!["'])[^\s&;"']+))"""
)
_STRING_OR_COMMENT = re.compile(r"""(["'])(?:\\.|(?!\1).)*\1|#.*""")
_known: set[str] = set()


def is_secret(name: str, value: Any) -> bool:
    """Whether a setting is a credential. A name such as `sort_key` counts only if the value looks random."""
    if not isinstance(value, str) and not (type(value) is int and len(str(value)) >= _SHORTEST):
        return False
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[-.]", "_", name).lower()
    if _SECRET_NAME.fullmatch(words):
        return bool(value)
    return bool(_DOUBTFUL_NAME.fullmatch(words) and _LIKE_A_KEY.fullmatch(str(value)))


def without_credentials(value: Any, name: str = "") -> Any:
    """Return a setting as it enters a cell's identity, so that a new password computes nothing again."""
    return _each_text(value, name, lambda text: _hide_assigned(_PASSWORD.sub(rf"\1{HIDDEN}@", text)))


def remember(value: Any, name: str = "") -> None:
    """Take note of the credentials in a setting, or in a list or a table of settings."""
    for key, item in leaves(value, name):
        if is_secret(key, item):
            _note(str(item))
        elif isinstance(item, str):
            passwords = [match[2] for match in _PASSWORD.finditer(item)]
            tokens = filter(_LIKE_A_KEY.fullmatch, _USER.findall(item))
            for secret in (*passwords, *tokens, *(match["value"] for match in _assignments(item))):
                _note(secret)


def leaves(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each single value in nested lists and tables of settings, with the key that it stands under."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from leaves(item, key)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from leaves(item, name)
    else:
        yield name, value


def hidden(text: str) -> str:
    """Return the text with stars in place of its credentials."""
    return _hide_assigned(_USER.sub(HIDDEN, _hide_known(text)))


def storable(value: Any, name: str = "") -> Any:
    """Return text, or a list or a table of settings, without credentials and absolute paths."""
    return _each_text(value, name, lambda text: paths.shortened(hidden(text)))


def remember_source(source: str) -> None:
    """Take note of the credentials that Python source spells out."""
    for match in _assignments(source):
        if match["quote"] and "{" not in match["value"]:
            _note(match["value"])
    for match in _STRING_OR_COMMENT.finditer(source):
        if "{" not in match[0]:  # An f-string holds the name of a password, and not the password.
            remember(match[0].strip("\"'"))


def storable_source(source: str) -> str:
    """Return Python source without the remembered credentials. The result is still valid Python."""
    return _STRING_OR_COMMENT.sub(lambda match: _hide_known(match[0]), source)


def storable_pickle(pickled: bytes) -> bytes:
    """Put a star on each byte of a remembered credential, since a pickle states the length of each text."""
    for secret in sorted(map(os.fsencode, _known), key=len, reverse=True):
        pickled = re.sub(rb"(?<![a-zA-Z_])%b(?![a-zA-Z_])" % re.escape(secret), b"*" * len(secret), pickled)
    return pickled


@contextlib.contextmanager
def screened_output() -> Iterator[None]:
    """Hide the credentials in all that the block prints, including the output of plug-ins, Ray and MLflow."""
    remember({name: value for name, value in os.environ.items() if not name.endswith("PWD")})
    with contextlib.redirect_stdout(_Screen(sys.stdout)), contextlib.redirect_stderr(_Screen(sys.stderr)):  # type: ignore[type-var]
        yield


class _Screen:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(hidden(text) if isinstance(text, str) else text)
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _each_text(value: Any, name: str, change: Callable[[str], str]) -> Any:
    if isinstance(value, dict):
        return {key: _each_text(item, key, change) for key, item in value.items()}
    if isinstance(value, list):
        return [_each_text(item, name, change) for item in value]
    if is_secret(name, value):
        return HIDDEN
    return change(value) if isinstance(value, str) else value


def _note(secret: str) -> None:
    """Remember a credential, also as a URI, a `repr` and JSON would spell it."""
    for plain in (secret, unquote(secret)):
        if len(plain.strip("*")) >= _SHORTEST:
            encoded = quote(plain, safe="", errors="replace")
            _known.update((plain, encoded, repr(plain)[1:-1], json.dumps(plain)[1:-1]))


def _hide_known(text: str) -> str:
    for secret in sorted((one for one in tuple(_known) if one in text), key=len, reverse=True):
        whole_word = rf"(?<![a-zA-Z0-9]){re.escape(secret)}(?![a-zA-Z0-9])"
        text = text.replace(secret, HIDDEN) if len(secret) >= 8 else re.sub(whole_word, HIDDEN, text)
    return text


def _assignments(text: str) -> list[re.Match[str]]:
    return [match for match in _ASSIGNMENT.finditer(text) if is_secret(match["name"], match["value"])]


def _hide_assigned(text: str) -> str:
    pieces, end = [], 0
    for match in _assignments(text):
        if match.start("value") >= end:
            pieces += [text[end : match.start("value")], HIDDEN]
            end = match.end("value")
    return "".join(pieces) + text[end:]
