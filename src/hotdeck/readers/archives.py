"""Gzip and zip files, unpacked in memory and within the limit on expansion."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatch
from pathlib import Path, PurePosixPath
from typing import IO

from hotdeck import limits
from hotdeck.errors import HotdeckError, listing
from hotdeck.readers.source import Blob, Request

_BYTES_AT_ONCE = 1 << 24
# Small enough to stay in the processor's cache while it is searched.
_PIECE_BYTES = 1 << 19


class Allowance:
    """How much more a compressed file may expand."""

    def __init__(self, name: str, size: int) -> None:
        self._name, self._left = name, max(limits.EXPANSION * size, limits.EXPANDED_BYTES)

    def spend(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            raise HotdeckError(
                f"{self._name} expands to more than {limits.EXPANSION} times its size, which no survey file "
                "does. If you trust it, unpack it yourself."
            )

    def read(self, stream: IO[bytes] | gzip.GzipFile) -> bytes:
        content = io.BytesIO()
        while piece := stream.read(_BYTES_AT_ONCE):
            self.spend(content.write(piece))
        return content.getvalue()


class CheckedZip(zipfile.ZipFile):
    """A zip file that another library is to read, within the limit on expansion."""

    def __init__(self, name: str, content: bytes) -> None:
        super().__init__(io.BytesIO(content))
        Allowance(name, len(content)).spend(sum(each.file_size for each in self.infolist()))
        self._unread = set(self.namelist())

    def pieces(self, name: str) -> Iterator[bytes]:
        """A member that is larger than it declares fails its checksum here."""
        self._unread.discard(name)
        with self.open(name) as stream:
            while piece := stream.read(_PIECE_BYTES):
                yield piece

    def part(self, name: str) -> bytes:
        """`read` would expand all that there is before it cut that to the declared size."""
        # Set aside at once, since a buffer that grows leaves the memory in fragments.
        content = io.BytesIO(bytes(self.getinfo(name).file_size))
        content.writelines(self.pieces(name))
        return content.getvalue()

    def check_unread(self) -> None:
        for name in sorted(self._unread):
            deque(self.pieces(name), maxlen=0)


def unpacked(path: Path, request: Request, is_data: Callable[[str], bool]) -> Iterator[Blob]:
    allowance, ending = Allowance(path.name, path.stat().st_size), path.suffix.lower()
    if ending == ".gz":
        with whole(path.name, "gzip"), gzip.open(path) as stream:
            content = allowance.read(stream)
        yield Blob(path.name, content)
    elif ending == ".zip":
        with whole(path.name, "zip"), zipfile.ZipFile(path) as archive:
            for name in _members(path, archive.namelist(), request, is_data):
                with archive.open(name) as member:
                    yield Blob(f"{path.name}/{name}", allowance.read(member))
    else:
        yield Blob(path.name, path)


@contextmanager
def whole(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (OSError, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError, ValueError):
        raise HotdeckError(f"{name} is not a whole {kind} file. Copy or download it again.") from None
    except RuntimeError:
        raise HotdeckError(f"{name} is encrypted, or packed in an unknown way. Unpack it yourself.") from None


def _members(path: Path, names: list[str], request: Request, is_data: Callable[[str], bool]) -> list[str]:
    # macOS adds a hidden twin of each file.
    files = sorted(
        name for name in names if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
    )
    if pattern := request.options.member:
        members = [
            name for name in files if fnmatch(name, pattern) or fnmatch(PurePosixPath(name).name, pattern)
        ]
    else:
        members = [name for name in files if is_data(name) and "readme" not in name.lower()] or files
    if not members or (len(members) > 1 and not pattern):
        raise HotdeckError(
            f"{path.name} holds {listing(files) or 'no file'}. Name the one to read in `{request.key}.member`, "
            'or give a pattern such as "*.csv" for several that make one wave.'
        )
    return members
