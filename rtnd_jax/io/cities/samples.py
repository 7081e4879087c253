"""The public data that the tests and benchmarks use, each file by a pinned commit and its hash."""

import hashlib
import io
import os
import zipfile
from collections.abc import Iterator
from functools import cache
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple
from urllib.error import HTTPError
from urllib.request import urlopen

from rtnd_jax.io.cities import benchmarks
from rtnd_jax.model.errors import InputError, check_option
from rtnd_jax.storage.files import read_bytes, replacing

HOST = "https://raw.githubusercontent.com"
_MOST_BYTES = 64 << 20


class Sample(NamedTuple):
    path: str  # in the folder of data
    sha256: str  # "-" for a file that its commit alone pins
    source: (
        str  # owner/repository/commit/path; it may be an archive that holds the file
    )

    @property
    def group(self) -> str:
        return self.path.split("/")[0]


def samples() -> list[Sample]:
    listed = [
        Sample(*row.split())
        for row in Path(__file__).with_suffix(".txt").read_text().splitlines()
    ]
    repository = benchmarks.SOURCE.removeprefix(f"{HOST}/")
    for file, sha256 in benchmarks.HASHES.items():
        name = file.split("_")[0]
        listed.append(
            Sample(
                f"{name}/{file}",
                sha256,
                f"{repository}/{benchmarks.folder_of(name)}/{file}",
            )
        )
    return listed


def _matches(content: bytes, sample: Sample) -> bool:
    return sample.sha256 in ("-", hashlib.sha256(content).hexdigest())


def _download(address: str) -> bytes:
    with urlopen(address, timeout=30) as answer:
        return answer.read(_MOST_BYTES)


def _candidates(content: bytes, sample: Sample) -> Iterator[bytes]:
    yield content
    if sample.source.endswith(".zip") and not sample.path.endswith(".zip"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            yield from (
                archive.read(member)
                for member in archive.infolist()
                if member.file_size <= _MOST_BYTES
            )


def fetch_samples(
    folder: Path, groups: list[str]
) -> Iterator[tuple[Sample, str | None]]:
    """Each file, with what went wrong if anything did. RTND_DATA_MIRROR names another server with the same paths."""
    wanted = samples()
    for group in groups:
        check_option(
            "data set", group, dict.fromkeys(sample.group for sample in wanted)
        )
    host = os.environ.get("RTND_DATA_MIRROR", HOST).rstrip("/")
    download = cache(_download)
    for sample in wanted:
        if groups and sample.group not in groups:
            continue
        target, address = folder / sample.path, f"{host}/{sample.source}"
        if target.exists():
            is_same = target.is_file() and _matches(read_bytes(target), sample)
            yield (
                sample,
                None
                if is_same
                else f"{target} holds something else, and was left alone. Move it away.",
            )
            continue
        try:
            content = next(
                (
                    own
                    for own in _candidates(download(address), sample)
                    if _matches(own, sample)
                ),
                None,
            )
        except (HTTPError, zipfile.BadZipFile) as error:
            yield sample, f"{address} gave no file ({error})."
            continue
        except (OSError, ValueError, HTTPException) as error:
            raise InputError(
                f"{host} cannot be reached ({error}). Check the connection, and run this again."
            ) from None
        if content is not None:
            with replacing(target) as draft:
                draft.write_bytes(content)
        yield (
            sample,
            None
            if content is not None
            else f"{address} does not have the pinned hash.",
        )
