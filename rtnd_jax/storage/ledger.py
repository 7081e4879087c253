"""Tells the files that we wrote from everyone else's.

A folder's ledger lists the hash of each file that we put there, and a file is ours only by it. Checkpoints alone
are known by their header, since a search replaces them every few seconds.
"""

import hashlib
import json
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple

LEDGER = ".rtnd-files"
_HEAD_BYTES = 2000


class Authorship(NamedTuple):
    kind: str  # of output, such as "search" or "report"
    subject: str = ""  # a digest of the design that a report shows


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def record(path: Path, content: Path, authorship: Authorship) -> None:
    """Enters `content` in the ledger, before it takes the name `path`. Rows are only ever added."""
    row = json.dumps([path.name, _hash(content), *authorship])
    with (path.parent / LEDGER).open("a", encoding="utf-8") as ledger:
        # The line break comes first, so that a row cut short spoils no other.
        ledger.write(f"\n{row}")


def authorship_of(path: Path) -> Authorship | None:
    """None unless the file is as we wrote it."""
    if path.is_symlink() or not path.is_file():
        return None
    try:
        entries = _ledger_entries(path)
        return (entries.get(_hash(path)) if entries else None) or _as_checkpoint(path)
    except OSError:
        return None


def was_changed(path: Path) -> bool:
    """Whether the ledger lists the file, with other content."""
    return bool(_ledger_entries(path)) and authorship_of(path) is None


def _ledger_entries(path: Path) -> dict[str, Authorship]:
    ledger = path.parent / LEDGER
    rows = ledger.read_bytes().split(b"\n") if ledger.is_file() else []
    entries = {}
    for row in rows:
        try:
            name, digest, kind, subject = json.loads(row)
        except (ValueError, TypeError):
            continue
        if name == path.name:
            entries[digest] = Authorship(kind, subject)
    return entries


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _as_checkpoint(path: Path) -> Authorship | None:
    """A zip file whose first member is our header. The name of a damaged one can still be read."""
    head = _head(path)
    if not (head.startswith(b"PK\3\4") and head[30:40] == b"header.npy"):
        return None
    try:
        with zipfile.ZipFile(path) as archive, archive.open("header.npy") as header:
            text = header.read(_HEAD_BYTES).replace(b"\0", b"")
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        NotImplementedError,
        RuntimeError,
    ):
        return Authorship("search")
    return Authorship("search") if b'"layout": ' in text else None
