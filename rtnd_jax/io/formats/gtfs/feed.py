"""Finds feeds, however they are packed, and reads the tables of one."""

import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from rtnd_jax.io.tables.cells import parse_cells
from rtnd_jax.io.tables.columns import Columns, read_columns
from rtnd_jax.io.tables.table import Table
from rtnd_jax.model.errors import InputError
from rtnd_jax.storage.files import MAX_BYTES, decode_bytes

TIMETABLE = "stop_times.txt"
# A feed's files, which are not to be taken for native tables.
FILES = frozenset(
    f"{name}.txt"
    for name in """agency stops routes trips stop_times calendar calendar_dates fare_attributes fare_rules timeframes
    rider_categories fare_media fare_products fare_leg_rules fare_leg_join_rules fare_transfer_rules areas stop_areas
    networks route_networks shapes frequencies transfers pathways levels location_groups location_group_stops
    booking_rules translations feed_info attributions route_stops""".split()  # noqa: SIM905
)
# The timetable alone is read a piece at a time.
MOST_TIMETABLE_BYTES = 16 << 30
_DEEPEST_ARCHIVE = 3
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError)
Member = Path | tuple[zipfile.ZipFile, zipfile.ZipInfo]


def code(cell: str) -> str:
    """A whole number as GTFS writes it. Spreadsheets and pandas turn 1 into 1.0."""
    match = re.fullmatch(r"\+?0*(\d+)(\.0*)?", cell, re.ASCII)
    return cell if match is None else match[1]


def is_unpacked(folder: Path) -> bool:
    return folder.is_dir() and any(
        file.name.lower() == TIMETABLE for file in folder.iterdir()
    )


def is_feed(path: Path) -> bool:
    return path.suffix.lower() == ".zip" or is_unpacked(path)


def feeds_in(folder: Path) -> list[Path]:
    """The folder itself if it is a feed, and the feeds in it."""

    def holds_a_timetable(path: Path) -> bool:
        if path.is_dir():
            return is_unpacked(path)
        if path.suffix.lower() not in (".zip", ".gtfs"):
            return False
        try:
            with zipfile.ZipFile(path) as archive:
                return bool(_feeds_of_archive(archive, path))
        except (OSError, *_DAMAGE):
            # Reading it then says what is wrong.
            return True

    inside = [
        path
        for path in sorted(folder.iterdir())
        if path.name[0] != "." and holds_a_timetable(path)
    ]
    return [folder, *inside] if is_unpacked(folder) else inside


class Feed:
    """`path` names it in messages, and `name` tells its ids from another feed's."""

    def __init__(self, path: Path, files: dict[str, Member]) -> None:
        self.path = path
        self.name = path.stem
        self.files = files
        self.notes: list[str] = []

    def size_of(self, name: str) -> int:
        """In bytes; 0 for a table that is absent."""
        member = self.files.get(f"{name}.txt")
        if member is None:
            return 0
        return (
            member.stat().st_size if isinstance(member, Path) else member[1].file_size
        )

    @contextmanager
    def _opened(self, file: str, most: int) -> Iterator[IO[bytes]]:
        member = self.files[file]
        try:
            size = self.size_of(file.removesuffix(".txt"))
            if size > most:
                raise InputError(
                    f"{self.path / file} holds {size:,} bytes, and the limit is {most:,}. Cut it down."
                )
            with (
                member.open("rb")
                if isinstance(member, Path)
                else member[0].open(member[1]) as opened
            ):
                yield opened
        except _DAMAGE as error:
            raise InputError(
                f"{self.path}: {file} cannot be unpacked ({error}). Fetch the feed again."
            ) from None

    def optional(
        self, name: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> Table | None:
        file = f"{name}.txt"
        if file not in self.files:
            return None
        with self._opened(file, MAX_BYTES) as opened:
            text, encoding = decode_bytes(opened.read(), self.path / file)
        if not text.strip():
            return None
        cells = parse_cells(text, encoding, self.path / file, strict=False)
        self.notes += cells.notes
        return Table.with_header(cells, required, optional)

    def rows(
        self, name: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> list[dict[str, str]]:
        """A small table's cells by column, with each row's `place`. A table that is absent has no rows."""
        table = self.optional(name, required, optional)
        if table is None:
            return []
        names = [*required, *optional]
        cells = zip(*map(table.plain, names))
        return [
            dict(zip(names, row), place=table.place(number))
            for number, row in enumerate(cells)
        ]

    def table(
        self, name: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> Table:
        table = self.optional(name, required, optional)
        if table is None:
            raise self._lacks(name)
        return table

    def columns(
        self, name: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> Columns:
        """For a table that may have millions of rows."""
        file = f"{name}.txt"
        if file not in self.files:
            raise self._lacks(name)
        with self._opened(file, MOST_TIMETABLE_BYTES) as opened:
            columns = read_columns(opened, str(self.path / file), required, optional)
        if columns is None:
            raise self._lacks(name)
        self.notes += columns.notes
        return columns

    def _lacks(self, name: str) -> InputError:
        return InputError(
            f"{self.path} has no {name}.txt, or an empty one. Give a whole GTFS feed."
        )


def _feeds_of_archive(
    archive: zipfile.ZipFile, path: Path, depth: int = 0
) -> list[Feed]:
    """Each folder with a timetable is a feed, and so is each such archive inside."""
    folders: dict[PurePosixPath, dict[str, Member]] = {}
    inner = []
    for member in archive.infolist():
        name = PurePosixPath(member.filename.replace("\\", "/").lstrip("/"))
        if member.is_dir() or "__MACOSX" in name.parts or name.name.startswith("."):
            continue
        folders.setdefault(name.parent, {})[name.name.lower()] = (archive, member)
        if name.suffix.lower() == ".zip" and depth < _DEEPEST_ARCHIVE:
            if member.file_size > MAX_BYTES:
                raise InputError(
                    f"{path / name} holds {member.file_size:,} bytes. Unpack it beside the others."
                )
            packed = zipfile.ZipFile(io.BytesIO(archive.read(member)))
            inner += _feeds_of_archive(packed, path / name, depth + 1)
    whole = {
        folder: files for folder, files in sorted(folders.items()) if TIMETABLE in files
    }
    if len(whole) == 1:
        # One feed may have its files at any depth. Those beside its timetable come first.
        anywhere = {
            name: file for files in folders.values() for name, file in files.items()
        }
        return [Feed(path, anywhere | whole.popitem()[1]), *inner]
    return [*(Feed(path / folder, files) for folder, files in whole.items()), *inner]


@contextmanager
def open_feeds(paths: Sequence[Path]) -> Iterator[list[Feed]]:
    archives: list[zipfile.ZipFile] = []
    try:
        feeds = [feed for path in paths for feed in _feeds_at(path, archives)]
        uses: Counter[str] = Counter()
        for feed in feeds:
            uses[feed.name] += 1
            if uses[feed.name] > 1:
                feed.name += f"~{uses[feed.name]}"
        yield feeds
    finally:
        for archive in archives:
            archive.close()


def _feeds_at(path: Path, archives: list[zipfile.ZipFile]) -> list[Feed]:
    if path.is_dir():
        return [
            Feed(
                path,
                {file.name.lower(): file for file in path.iterdir() if file.is_file()},
            )
        ]
    try:
        archives.append(zipfile.ZipFile(path))
        feeds = _feeds_of_archive(archives[-1], path)
    except (OSError, *_DAMAGE) as error:
        raise InputError(
            f"{path} cannot be opened ({error}). Check the path, or fetch the feed again."
        ) from None
    if not feeds:
        raise InputError(
            f"{path} has no {TIMETABLE}, or an empty one. Give a whole GTFS feed."
        )
    return feeds
