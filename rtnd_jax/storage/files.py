"""Reading text whatever its encoding, and writing files whole or not at all."""

import codecs
import json
import math
import os
import re
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import platformdirs

from rtnd_jax.model.errors import InputError, WriteError

MAX_BYTES = 2 << 30
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path) -> bytes:
    try:
        if (size := path.stat().st_size) > MAX_BYTES:
            raise InputError(
                f"{path} holds {size:,} bytes, and the limit is {MAX_BYTES:,}. Cut it down."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the path."
        ) from None


def check_archive(path: Path) -> None:
    """Refuses a zip file that would unpack to too much, before it is unpacked."""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except (OSError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} cannot be opened ({error}). Check the path; save a workbook as .xlsx."
        ) from None
    if size > MAX_BYTES:
        raise InputError(
            f"{path} unpacks to {size:,} bytes, and the limit is {MAX_BYTES:,}. Cut it down."
        )


def cache_root() -> Path:
    return Path(os.environ.get("RTND_CACHE") or platformdirs.user_cache_dir("rtnd-jax"))


def decode(path: Path) -> tuple[str, str]:
    """The text and its encoding: UTF-8, UTF-16 or UTF-32, or else Windows-1252."""
    return decode_bytes(read_bytes(path), path)


def decode_bytes(data: bytes, path: object) -> tuple[str, str]:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and 5 * data[:200].count(0) > len(data[:200]):
        encodings = [
            "utf-16-le"
            if data[1:200:2].count(0) > data[:200:2].count(0)
            else "utf-16-be"
        ]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            row = data.count(b"\n", 0, error.start) + 1
            mostly = data.decode("utf-8", "replace")
            if len(re.findall("[^\0-\x7f\ufffd]", mostly)) > mostly.count("\ufffd"):
                break
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip(
                "\x1a"
            ), encoding
        row = text.count("\n", 0, text.index("\0")) + 1
    raise InputError(
        f"{path}, row {row}: a byte that is not text in the file's encoding. Save it as UTF-8."
    )


def read_text(path: Path) -> str:
    return decode(path)[0]


def read_json(path: Path) -> Any:
    def without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content = dict(pairs)
        for key, value in pairs if len(content) < len(pairs) else ():
            if content[key] != value:
                raise InputError(
                    f"{path} gives '{key}' twice, with different values. Keep one."
                )
        return content

    try:
        return json.loads(read_text(path), object_pairs_hook=without_conflicts)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, row {error.lineno}: {error.msg}. Mend the JSON."
        ) from None


def check_version(path: Path, found: Any, newest: int) -> None:
    if not isinstance(found, int) or not 1 <= found <= newest:
        raise InputError(
            f"{path} has format version {found!r}, and this rtnd-jax reads up to {newest}. Upgrade rtnd-jax."
        )


def make_folder(path: Path) -> None:
    """Fails now, rather than after a long run, if nothing can be written there."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path} cannot be made a folder: {error.strerror}. Choose another."
        ) from None
    if not os.access(path, os.W_OK | os.X_OK):
        raise InputError(f"{path} cannot be written to. Choose another folder.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file beside `path`, which takes its place only once it is complete."""
    make_folder(path.parent)
    draft = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")
    try:
        yield draft
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise WriteError(
            f"{path} cannot be written: {error.strerror}. Free space, or choose another path."
        ) from None
    finally:
        draft.unlink(missing_ok=True)


def plain(value: Any) -> Any:
    """Arrays as lists, and infinities as None, which strict JSON needs."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    return json.dumps(plain(value), allow_nan=False) + "\n"
