"""This module gives one interface to folders on disk and in zip files.

The path `a.zip/b` names a member of a zip file.
"""

import stat
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from gridward.formats.kinds import is_one_profile
from gridward.formats.limits import MAX_FILE_BYTES, MAX_ZIP_ENTRIES
from gridward.formats.problems import InputError

_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError)


class Tree:
    """A tree lists and reads files. This base class works on the disk."""

    def is_folder(self, path: Path) -> bool:
        with _read_errors_reported(path):
            return stat.S_ISDIR(path.stat().st_mode)

    def files(self, folder: Path) -> list[Path]:
        """List a folder's visible files in order.

        Broken links are listed too, so that reading them gives an error.
        """
        with _read_errors_reported(folder):
            return sorted(p for p in folder.iterdir() if _visible(p.name) and not p.is_dir())

    def folders(self, folder: Path) -> list[Path]:
        """List a folder's visible subfolders in order."""
        with _read_errors_reported(folder):
            return sorted(p for p in folder.iterdir() if _visible(p.name) and p.is_dir())

    def parent(self, folder: Path) -> Path:
        """Return the folder above the given one, even if that is named `.` or `..`."""
        return folder.resolve().parent if folder.name in ("", "..") else folder.parent

    def read(self, path: Path) -> bytes:
        """Return a file's bytes. Raise InputError if the file is unreadable or too large."""
        with _read_errors_reported(path):
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise InputError.at(path, None, "expected a file, found a folder or a device")
            _check_size(path, status.st_size)
            return path.read_bytes()


class _Zip(Tree):
    """This tree reads a zip file's members in memory, and any other file from the disk."""

    def __init__(self, root: Path, archive: zipfile.ZipFile) -> None:
        self.root, self.archive = root, archive
        self.members: dict[Path, zipfile.ZipInfo] = {}
        self.files_in: dict[Path, list[Path]] = defaultdict(list)
        self.folders_in: dict[Path, set[Path]] = defaultdict(set, {root: set()})
        if len(archive.infolist()) > MAX_ZIP_ENTRIES:
            raise InputError.at(root, None, f"has more than the limit of {MAX_ZIP_ENTRIES:,} files")
        for member in archive.infolist():
            name = member.filename.replace("\\", "/")
            parts = [part for part in name.split("/") if part not in ("", ".")]
            if parts and not name.endswith("/") and all(map(_visible, parts)):
                folder = root
                for part in parts[:-1]:
                    self.folders_in[folder].add(folder / part)
                    folder /= part
                self.files_in[folder].append(folder / parts[-1])
                self.members[folder / parts[-1]] = member

    def is_folder(self, path: Path) -> bool:
        if path in self.files_in or path in self.folders_in:
            return True
        if path not in self.members:
            raise InputError.at(path, None, "is not in the zip file")
        return False

    def files(self, folder: Path) -> list[Path]:
        """List the zip file's members that lie directly in a folder."""
        return sorted(self.files_in.get(folder, ()))

    def folders(self, folder: Path) -> list[Path]:
        """List the zip file's folders that lie directly in a folder."""
        return sorted(self.folders_in.get(folder, ()))

    def read(self, path: Path) -> bytes:
        """Return the bytes of a member of the zip file, or else of a file on the disk."""
        if (member := self.members.get(path)) is None:
            return super().read(path)
        _check_size(path, member.file_size)
        if member.flag_bits & 1:
            raise InputError.at(path, None, "is encrypted: unpack the zip file first")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # Python unpacks the other methods without a bound on memory.
            raise InputError.at(path, None, "is not packed with deflate: unpack the zip file first")
        with _read_errors_reported(path), self.archive.open(member) as file:
            return file.read(member.file_size + 1)


class Memory(Tree):
    """This tree holds files that exist only in memory, alone in one folder."""

    FOLDER = Path("<network>")

    def __init__(self, contents: Mapping[Path, bytes]) -> None:
        self.contents = {self.FOLDER / name: data for name, data in contents.items()}

    def is_folder(self, path: Path) -> bool:
        return path not in self.contents

    def files(self, folder: Path) -> list[Path]:
        """List the files in memory if `folder` is their folder. Any other folder is empty."""
        return sorted(self.contents) if folder == self.FOLDER else []

    def read(self, path: Path) -> bytes:
        """Return the bytes of a file in memory, or else of a file on the disk."""
        return self.contents[path] if path in self.contents else super().read(path)


@contextmanager
def open_tree(path: Path) -> Iterator[Tree]:
    """Open the tree that holds `path`: the disk, or a zip file that is `path` or lies above it."""
    with _read_errors_reported(path):
        zips = [p for p in (path, *path.parents) if p.suffix.lower() == ".zip" and p.is_file()]
        if zips == [path] and is_one_profile(path):  # the rest of its model lies beside it
            zips = []
        archive = zipfile.ZipFile(zips[0]) if zips else None
    if archive is None:
        yield Tree()
    else:
        with archive:
            yield _Zip(zips[0], archive)


def _visible(name: str) -> bool:
    """Say whether a name is not that of a hidden file, a lock file or macOS metadata."""
    return not name.startswith((".", "~$", "__MACOSX"))


def _check_size(path: Path, size: int) -> None:
    """Refuse a file that has more bytes than the limit."""
    if size > MAX_FILE_BYTES:
        message = f"has {size:,} bytes, more than the limit of {MAX_FILE_BYTES // 2**20} MiB"
        raise InputError.at(path, None, message)


@contextmanager
def _read_errors_reported(path: Path) -> Iterator[None]:
    """Turn the errors of the file system and of damaged zip files into InputError."""
    try:
        yield
    except FileNotFoundError as error:
        raise InputError.at(path, None, "does not exist") from error
    except OSError as error:
        raise InputError.at(path, None, f"cannot be read: {error.strerror or error}") from error
    except _DAMAGED as error:
        cause = str(error) or "it is cut short"
        raise InputError.at(path, None, f"cannot be read: {cause}") from error
