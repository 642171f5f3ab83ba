"""The file of ``--state``, saved in a time that does not grow with the number of groups.

Between full saves, the groups that changed go to numbered files in a folder beside it. A full save
comes once those hold as many groups as it would, so that its cost is spread over as many rows.
"""

import os
import sys
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from plq.cli.terminal import tell
from plq.errors import InputError
from plq.streaming.saving import read_state, write_state

_FORMAT = "plq-follow"
_FEW_GROUPS = 8  # writing so many costs little more than waiting for the disk

Content = dict[str, Any]


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other runs off a state. The system lets go of the lock however this process ends."""
    real = path.resolve()
    lock = real.with_name(real.name + ".lock")  # each save replaces the state itself
    with lock.open("ab") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if not os.path.samestat(os.fstat(file.fileno()), lock.stat()):
                raise BlockingIOError  # a run that ended just now has removed this file
        except (BlockingIOError, PermissionError, FileNotFoundError):
            raise InputError(
                f"--state: another run is using {path}; stop it, or give each run its own file"
            ) from None
        except OSError as error:
            tell(f"warning: --state: {path} cannot be locked ({error.strerror}); run only one")
        try:
            yield
        finally:
            with suppress(OSError):  # Windows keeps a file that is open
                lock.unlink()


class StateFile:
    """Each write is atomic, so a run that is killed at any point leaves a state to resume from."""

    def __init__(self, path: Path) -> None:
        self._path, self._folder = path, path.with_name(path.name + ".changes")
        #: Marks a full save and the changes to it, so that those to another are never applied.
        self._stamp: str | None = None
        self._files = self._groups_since = 0

    def read(self, restore: Callable[[Content], None]) -> None:
        """Pass the full save to `restore`, and then each change in turn."""

        def restore_full(content: Content) -> Any:
            restore(content)
            return content.get("stamp")

        def restore_change(content: Content) -> None:
            if content["stamp"] == stamp:
                restore(content)

        stamp = read_state(self._path, _FORMAT, restore_full)
        for path in takewhile(Path.exists, map(self._change, count(1))):
            read_state(path, _FORMAT, restore_change)

    def save(self, common: Content, groups: Mapping[Any, Any], changed: Collection[Any]) -> None:
        """Save what is common to all groups, and the `state()` of at least those that changed."""
        self._groups_since += max(len(changed), 1)
        if self._stamp is None or len(groups) <= max(self._groups_since, _FEW_GROUPS):
            self.save_all(common, groups)
            return
        self._folder.mkdir(exist_ok=True)
        self._files += 1
        self._write(self._change(self._files), common, [groups[key] for key in changed])

    def save_all(self, common: Content, groups: Mapping[Any, Any]) -> None:
        """Leave the whole state in the one file."""
        self._stamp, self._files, self._groups_since = uuid.uuid4().hex, 0, 0
        self._write(self._path, common, groups.values())
        for path in self._folder.glob("change-*.json"):
            path.unlink()
        with suppress(OSError):  # there is none, or it holds something else
            self._folder.rmdir()

    def _change(self, number: int) -> Path:
        return self._folder / f"change-{number}.json"

    def _write(self, path: Path, common: Content, groups: Collection[Any]) -> None:
        states = [group.state() for group in groups]
        write_state(path, _FORMAT, common | {"stamp": self._stamp, "groups": states})
