"""Writing a file without ever damaging the old one, and reading JSON that a stranger wrote."""

from __future__ import annotations

import json
import os
import secrets
import shutil
from pathlib import Path
from typing import Any

import numpy as np

MAX_BYTES = 1 << 30
MAX_NESTING = 32


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace ``path`` by ``content``, whole or not at all. Text is written as UTF-8."""
    target = Path(os.path.realpath(path))
    data = content.encode() if isinstance(content, str) else content
    if target.exists() and not target.is_file():
        # A pipe or a device must not be replaced, and a folder gives the usual error.
        target.write_bytes(data)
        return
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def read_document(path: str | os.PathLike[str], kind: str, newest: int) -> dict[str, Any]:
    """Read a JSON object whose ``format`` is ``kind`` and whose ``version`` is at most ``newest``.

    Raise ValueError for anything else. NaN and infinities are read, for a checker to reject.
    """
    name = os.fspath(path)
    try:
        if os.path.getsize(path) > MAX_BYTES:
            raise ValueError(f"{name} is larger than the limit of {MAX_BYTES >> 20} MiB.")
        data = Path(path).read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {name}: {error.strerror}. Check the path.") from error
    if _nesting(data) > MAX_NESTING:
        raise ValueError(f"{name} is nested deeper than the limit of {MAX_NESTING} levels.")
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{name} is truncated or is not JSON ({error}). Save or copy it again."
        ) from error
    if not isinstance(document, dict) or document.get("format") != kind:
        raise ValueError(f'{name} is not a {kind} file: it lacks "format": "{kind}".')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{name} has no valid format version. Save it again.")
    if version > newest:
        raise ValueError(
            f"{name} has format version {version}, newer than this release reads ({newest}). "
            "Upgrade dcopt."
        )
    return document


def _nesting(data: bytes) -> int:
    """The greatest depth of brackets outside strings, found without parsing."""
    unescaped = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    others = bytes(set(range(256)) - set(b'[]{}"'))
    marks = np.frombuffer(unescaped.translate(None, others), dtype=np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~quotes & ~np.logical_xor.accumulate(quotes)]
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    return int(np.cumsum(steps, dtype=np.int32).max(initial=0))
