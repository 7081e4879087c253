"""The one owner of what we write. It replaces no input and no one else's file, and keeps runs apart."""

import os
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Self

import filelock

from rtnd_jax.model.errors import InputError, WriteError
from rtnd_jax.storage.files import make_folder, replacing
from rtnd_jax.storage.ledger import LEDGER, Authorship, authorship_of, record

_FIGURE = r"\.(svg|png)"
_REPORT = rf"(report|map)\.html|(map|changes|costs|progress|front|failures){_FIGURE}"
# The names that each kind of output may take.
_NAMES = {
    "search": r"result\.json|links\.csv|lines\.txt",
    "report": _REPORT,
    "comparison": r"comparison\.(json|csv|routes\.csv)|changes\.(csv|geojson)|appraisal\.csv",
    "scores": r"scores\.(json|csv)|scores\.(stations|routes)\.csv",
    "study": rf"sensitivity\.(json|csv)|sweep\.csv|(elasticities|sweep|intervals){_FIGURE}",
    "calibration": rf"calibration\.(json|csv|html)|choice\.toml|model\.json|(counts|errors){_FIGURE}",
    "instance": r"(nodes|links|demand|zones|access|walks)\.csv|zones\.geojson|today\.json|instance\.toml|lines\.txt",
}
# The kinds that describe a design, and so belong to one run.
RUN_KINDS = ("search", "report", "scores", "study", "comparison")


def previous(path: Path) -> Path:
    return path.with_stem(f"{path.stem}.previous")


def require_ours(path: Path, kinds: Collection[str]) -> None:
    """Refuses a path that holds anything but our own output of those kinds. An empty file has nothing to lose."""
    if not os.path.lexists(path) or (path.is_file() and not path.stat().st_size):
        return
    authorship = authorship_of(path)
    if authorship is None:
        raise InputError(
            f"{path} would be overwritten, and rtnd did not write it as it now is. "
            "Move it, or choose another place to write."
        )
    if authorship.kind not in kinds:
        raise InputError(
            f"{path} would be overwritten, and belongs to a saved {authorship.kind}. "
            "Choose another place to write."
        )


@contextmanager
def _locked(lock: Path, guarded: Path) -> Iterator[None]:
    """The system lifts the lock when its process ends, so a killed run blocks nobody."""
    held = filelock.FileLock(lock, thread_local=False)
    try:
        held.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"{guarded} is in use by another run. Wait for it to end, or choose another."
        ) from None
    except NotImplementedError:
        # Some cluster file systems have no locks.
        pass
    try:
        yield
    finally:
        held.release()
        with suppress(OSError):
            lock.unlink()


@contextmanager
def _recorded(path: Path, authorship: Authorship) -> Iterator[Path]:
    with replacing(path) as draft:
        yield draft
        record(path, draft, authorship)


@contextmanager
def output_file(
    path: Path, inputs: Iterable[Path] = (), kind: str = "design"
) -> Iterator[Path]:
    """A draft that takes the place of a single file."""
    if path.resolve() in {source.resolve() for source in inputs}:
        raise InputError(
            f"{path} is an input, and would be overwritten. Choose another path."
        )
    with replacing(path) as draft:
        yield draft
        unchanged = path.is_file() and path.read_bytes() == draft.read_bytes()
        if not unchanged:
            require_ours(path, [kind])
            record(path, draft, Authorship(kind))


def checkpoints_of(path: Path) -> list[Path]:
    """The files that have the names of a checkpoint, and of a robust search's stages."""
    name = rf"{re.escape(path.stem)}(\.nominal|\.round\d+)?{re.escape(path.suffix)}"
    beside = path.parent.iterdir() if path.parent.is_dir() else []
    return sorted(file for file in beside if re.fullmatch(name, file.name))


@contextmanager
def holding_checkpoint(path: Path, resume: bool) -> Iterator[None]:
    """Keeps other searches off a checkpoint. One that is resumed is checked by reading it."""
    if not resume:
        for file in checkpoints_of(path):
            require_ours(file, ["search"])
    make_folder(path.parent)
    lock = path.with_name(f".{path.name}.rtnd-lock")
    with _locked(lock, path):
        yield


class OutputFolder:
    """A folder that one command writes into, held from `with` to its end.

    Entering it fails at once if a file is in the way. The first write sets the last run's files aside as
    `*.previous.*`, so a command that fails before that changes nothing.

    Args:
        path: the folder.
        writes: the kinds of output that will be written.
        outdates: other kinds, which would no longer match.
        inputs: the files that the command reads.
        spare: names among those kinds' that will not be written.
        subject: a digest of the design. Outdated kinds that show the same design stay.
        checkpoint: the name of the search's checkpoint, if that is replaced too.
        resume: the files are this run's own, so they are replaced without a copy.
    """

    def __init__(
        self,
        path: Path,
        writes: Collection[str],
        outdates: Collection[str] = (),
        *,
        inputs: Iterable[Path] = (),
        spare: Collection[str] = (),
        subject: str = "",
        checkpoint: str | None = None,
        resume: bool = False,
    ) -> None:
        self.path = path
        self.subject = subject
        self.set_aside: list[Path] = []
        self._writes = writes
        self._outdates = outdates
        self._inputs = {source.resolve() for source in inputs}
        self._spare = spare
        self._checkpoint = checkpoint
        self._resume = resume
        self._begun = False
        self._held = ExitStack()

    def __enter__(self) -> Self:
        self._check()
        make_folder(self.path)
        try:
            self._held.enter_context(_locked(self.path / ".rtnd-lock", self.path))
        except OSError as error:
            raise WriteError(
                f"{self.path} cannot be written: {error.strerror}. Choose another."
            ) from None
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def _files(self) -> list[Path]:
        return sorted(self.path.iterdir()) if self.path.is_dir() else []

    def _kind_named(self, name: str) -> str | None:
        return next(
            (kind for kind in self._writes if re.fullmatch(_NAMES[kind], name)), None
        )

    def _in_the_way(self) -> list[Path]:
        return [
            file
            for file in self._files()
            if self._kind_named(file.name) and file.name not in self._spare
        ]

    def _unlisted(self) -> list[Path]:
        """A run that is resumed may have no ledger. Its files could be anyone's, so they are only moved."""
        ledger = self.path / LEDGER
        has_ledger = ledger.is_file() and ledger.stat().st_size > 0
        return self._in_the_way() if self._resume and not has_ledger else []

    def _check(self) -> None:
        for file in sorted(set(self._in_the_way()) - set(self._unlisted())):
            require_ours(file, self._writes)
        if self._checkpoint is not None and self._writes and not self._resume:
            for file in checkpoints_of(self.path / self._checkpoint):
                require_ours(file, self._writes)
        for file in self._outdated():
            require_ours(previous(file), [*self._writes, *self._outdates])
        for file in self._older():
            if file.resolve() in self._inputs:
                raise InputError(
                    f"{file} is an input, and would be replaced. Copy it out of {self.path}."
                )

    def _replaces(self, file: Path, name: str) -> bool:
        """Whether the file is ours, and of a kind that this command replaces or outdates."""
        if re.fullmatch(r"checkpoint.*\.npz", name):
            return self._checkpoint is not None and authorship_of(file) is not None
        if not any(re.fullmatch(pattern, name) for pattern in _NAMES.values()):
            return False
        authorship = authorship_of(file)
        if authorship is None:
            return False
        same_design = bool(self.subject) and authorship.subject == self.subject
        return authorship.kind in self._writes or (
            authorship.kind in self._outdates and not same_design
        )

    def _outdated(self) -> list[Path]:
        current = (file for file in self._files() if ".previous." not in file.name)
        outdated = [file for file in current if self._replaces(file, file.name)]
        return [
            file for file in outdated if not (self._resume and file.suffix == ".npz")
        ]

    def _older(self) -> list[Path]:
        """The run before the last one. It goes, unless the last one left nothing but a checkpoint."""
        if self._resume or all(file.suffix == ".npz" for file in self._outdated()):
            return []
        kept = (file for file in self._files() if ".previous." in file.name)
        return [
            file
            for file in kept
            if self._replaces(file, file.name.replace(".previous.", "."))
        ]

    def begin(self) -> None:
        """Sets the last run's files aside, once."""
        if self._begun:
            return
        self._begun = True
        outdated = {file: authorship_of(file) for file in self._outdated()}
        try:
            for file in self._unlisted():
                names = (
                    file.with_stem(f"{file.stem}.earlier{number}")
                    for number in count(1)
                )
                file.rename(next(name for name in names if not os.path.lexists(name)))
            for file in self._older():
                file.unlink()
            for file, authorship in outdated.items():
                if self._resume and file.name == "result.json":
                    # It stays until the new one is whole.
                    continue
                redrawn = re.search(f"{_FIGURE}$", file.name) is not None
                if authorship is not None and (
                    redrawn or (self._resume and authorship.kind in self._writes)
                ):
                    if file.resolve() not in self._inputs:
                        file.unlink()
                elif authorship is not None:
                    self._keep(file, authorship)
        except OSError as error:
            raise WriteError(
                f"{self.path} cannot be written: {error.strerror}."
            ) from None

    def _keep(self, file: Path, authorship: Authorship) -> None:
        # A full disk must not stop the move, which needs no space.
        with suppress(OSError):
            record(previous(file), file, authorship)
        file.replace(previous(file))
        self.set_aside.append(previous(file))

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """A draft that becomes the named file once it is complete."""
        kind = self._kind_named(name)
        assert kind is not None, name
        self.begin()
        # A file may have come while a long search ran.
        require_ours(self.path / name, self._writes)
        with _recorded(self.path / name, Authorship(kind, self.subject)) as draft:
            yield draft

    def write_text(self, name: str, text: str) -> None:
        with self.writing(name) as draft:
            draft.write_text(text, encoding="utf-8", newline="")


def folder_for_view(
    path: Path, writes: Collection[str], designs: Path, inputs: Iterable[Path]
) -> OutputFolder:
    """For a command that describes the designs in a file. A search's folder takes only views of its own result."""
    own_result = path.resolve() in (designs.resolve(), designs.resolve().parent)
    if authorship_of(path / "result.json") is not None and not own_result:
        raise InputError(
            f"{path} holds the result of a search, and {designs} is not that. Choose another folder."
        )
    outdates = () if own_result else ("report", "scores", "study", "comparison")
    return OutputFolder(path, writes, outdates, inputs=[designs, *inputs])
