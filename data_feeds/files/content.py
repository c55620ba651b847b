"""The bytes of a file, or of each file in an archive. A format is known by its content, not by its name."""

import bz2
import contextlib
import functools
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, Literal

from backtester.ground.errors import InputError
from data_feeds import limits
from data_feeds.files.paths import holds_data, stem

Form = Literal["text", "parquet", "workbook"]

_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_STREAMS |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 9)}
_FOREIGN = {
    b"%PDF": "a PDF document",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"SQLite format": "an SQLite database",
    b"\x89HDF": "an HDF5 file",
    b"ARROW1": "a Feather file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
    b"version https://git-lfs": "a Git LFS pointer to a file that was not fetched",
}
_SMALL = 32 * 2**20
_DEEPEST = 3


class Incomplete(InputError):
    """A file is empty or ends too soon, as it also does while another program writes it."""


@dataclass(frozen=True)
class Content:
    name: str
    stem: str
    """The file's bare name, which stands for a series that has none."""
    form: Form
    data: bytes


def contents(path: Path, name: str) -> Iterator[Content]:
    try:
        limits.check_bytes(name, path.stat().st_size)
        if path.is_file() and path.stat().st_size < _SMALL:
            data = path.read_bytes()
        elif path.is_file():
            data = _bounded(functools.partial(path.open, "rb"), name, 0)
        else:
            with path.open("rb") as pipe:
                data = pipe.read(limits.MEGABYTES * 2**20 + 1)
            limits.check_bytes(name, len(data))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check its permissions.") from None
    yield from _Unpacker().unpack(name, stem(path.name), data, 0)


@contextlib.contextmanager
def unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise Incomplete(f"{name} is damaged or cut short, and cannot be unpacked. Get it again.") from None
    except RuntimeError:
        raise InputError(f"{name} has a password or an unusual compression. Unpack it first.") from None


class _Unpacker:
    """Counts all that one file unpacks to, however its archives are nested."""

    def __init__(self) -> None:
        self.size = 0

    def unpack(self, name: str, bare: str, data: bytes, depth: int) -> Iterator[Content]:
        if depth > _DEEPEST:
            raise InputError(f"{name} is an archive within archives. Unpack it first.")
        for magic, noun in _FOREIGN.items():
            if data.startswith(magic):
                raise InputError(f"{name} is {noun}. Give a CSV, Parquet or workbook file.")
        opener = next((opener for magic, opener in _STREAMS.items() if data.startswith(magic)), None)
        if opener:
            with unpacking(name):
                inner = _bounded(lambda: opener(io.BytesIO(data)), name, self.size)
            self.size += len(inner)
            yield from self.unpack(name, bare, inner, depth + 1)
        elif data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from self._members(name, bare, data, depth)
        elif data[257:262] == b"ustar":
            raise InputError(f"{name} is a tar archive. Unpack it, and give the folder.")
        elif data.startswith(b"\xd0\xcf\x11\xe0"):
            yield Content(name, bare, "workbook", data)
        else:
            yield Content(name, bare, "parquet" if data.startswith(b"PAR1\x15") else "text", data)

    def _members(self, name: str, bare: str, data: bytes, depth: int) -> Iterator[Content]:
        with unpacking(name):
            archive = zipfile.ZipFile(io.BytesIO(data))
        members = sorted(archive.infolist(), key=lambda member: member.filename)
        limits.check_count(name, len(members), limits.MEMBERS, "files")
        limits.check_bytes(name, self.size + sum(member.file_size for member in members), unpacked=True)
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            self.size += sum(member.file_size for member in members)
            yield Content(name, bare, "workbook", data)
            return
        files = [member for member in members if not member.is_dir()]
        wanted = [member for member in files if len(files) == 1 or holds_data(PurePosixPath(member.filename))]
        if not wanted:
            raise InputError(
                f"{name} holds no CSV, Parquet or workbook file. Check that it is the right one."
            )
        for member in wanted:
            inner_name = f"{name}/{member.filename}"
            with unpacking(inner_name):
                inner = _bounded(functools.partial(archive.open, member), inner_name, self.size)
            self.size += len(inner)
            yield from self.unpack(inner_name, stem(member.filename), inner, depth + 1)


def _bounded(open_stream: Callable[[], Any], name: str, spent: int) -> bytes:
    """All of a stream. A large one is measured first, in pieces, so that refusing it takes no memory."""
    with open_stream() as stream:
        piece = stream.read(_SMALL)
        limits.check_bytes(name, spent + len(piece), unpacked=True)
        if len(piece) < _SMALL:
            return piece
        first = piece[: 2**20].splitlines()[0]
        limits.check_shape(name, 0, max(map(first.count, b",;\t")))
        size = rows = 0
        while piece:
            size, rows = size + len(piece), rows + piece.count(b"\n")
            limits.check_bytes(name, spent + size, unpacked=True)
            limits.check_shape(name, rows, 1)
            piece = stream.read(2**22)
    with open_stream() as stream:
        return stream.read(size)
