"""Who may read the files that hold records: their owner, or the output folder's group too.

The process's umask is left alone. So such a file is made inside a folder that is closed to others, and gets its
permissions before it leaves that folder.
"""

import ctypes
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from hotdeck.errors import HotdeckError
from hotdeck.release.renaming import patiently

Access = Literal["owner", "group"]

PRIVATE = ".private-"
# With the setgid bit, whatever is made in a folder belongs to the folder's group.
_SHARED_FOLDER = stat.S_IRWXG | stat.S_ISGID
# Full control for the owner and the system, also of all that is made inside. Nothing is inherited from above.
_OWNER_ONLY_ACL = "D:P(A;OICI;FA;;;OW)(A;OICI;FA;;;SY)"
_DACL, _PROTECTED, _INHERITING = 0x4, 0x80000000, 0x20000000


class NoAccess(HotdeckError):
    """This user lacks a permission. Nothing is known to be wrong with the files."""


def no_access(path: Path) -> NoAccess:
    return NoAccess(
        f"You have no permission to use {path}. Ask its owner to do this, or to run the wave again with "
        "`output: {access: group}`, which opens it to the output folder's group."
    )


def protect(path: Path, access: Access) -> None:
    """For a file or a folder that holds records. On Windows, `group` gives it what its folder hands down."""
    if sys.platform == "win32":
        _set_acl(path, access)
    elif path.is_dir():
        path.chmod(0o700 | (_SHARED_FOLDER if access == "group" else 0))
    else:
        path.chmod(0o660 if access == "group" else 0o600)


def access_of(file: Path) -> Access:
    """As `protect` left it. Windows has no such mode, and there the answer is `owner`."""
    return "group" if file.stat().st_mode & 0o777 == 0o660 else "owner"


@contextmanager
def private_folder(parent: Path, purpose: str, access: Access) -> Iterator[Path]:
    """It is deleted at the end, and so is any that a killed run left for the same purpose."""
    for leftover in parent.glob(f"{PRIVATE}{purpose}-*"):
        shutil.rmtree(leftover, ignore_errors=True)
    folder = Path(tempfile.mkdtemp(prefix=f"{PRIVATE}{purpose}-", dir=parent))
    try:
        protect(folder, access)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def hand_over(source: Path, target: Path, access: Access) -> None:
    """Move a file or a folder out of a private folder, already protected."""
    protect(source, access)
    patiently(source.replace, target)


def open_to_group(wave: Path) -> None:
    """Let the group work in a wave's folder and in the two above it.

    The group is the output folder's, unless the survey's folder has the setgid bit and so names its own.
    """
    if sys.platform == "win32":
        return
    survey, out = wave.parent, wave.parents[1]
    source = survey if survey.stat().st_mode & stat.S_ISGID else out
    group = source.stat().st_gid
    if os.geteuid() and group not in (os.getegid(), *os.getgroups()):
        raise NoAccess(
            f"output.access is `group`, and you are not in the group of {source}. Join that group, or give the folder "
            "one of yours with `chgrp`."
        )
    # A colleague's folders and files are as that colleague's run left them.
    with suppress(PermissionError):
        _share(out, out.stat().st_gid)
    for path in (survey, wave):
        with suppress(PermissionError):
            _share(path, group)
    for path in (*wave.iterdir(), survey / ".lock"):
        with suppress(PermissionError, FileNotFoundError):
            if path.is_file() and "warehouse" not in path.name:
                _share(path, group)


def share_like_its_folder(path: Path) -> None:
    """For what holds no records. In a folder that is open to its group, this must be too, whatever the umask."""
    if sys.platform != "win32" and (folder := path.parent.stat()).st_mode & _SHARED_FOLDER == _SHARED_FOLDER:
        with suppress(PermissionError):
            _share(path, folder.st_gid)


def _share(path: Path, group: int) -> None:
    assert sys.platform != "win32"
    about = path.lstat() if path.is_file() else path.stat()
    if stat.S_ISLNK(about.st_mode):
        return
    if about.st_gid != group:
        os.chown(path, -1, group)
    wanted = _SHARED_FOLDER if path.is_dir() else stat.S_IRGRP | (stat.S_IWGRP if path.name == ".lock" else 0)
    if about.st_mode & wanted != wanted:
        path.chmod(stat.S_IMODE(about.st_mode) | wanted)


if sys.platform == "win32":

    def _set_acl(path: Path, access: Access) -> None:
        security = ctypes.WinDLL("advapi32", use_last_error=True)
        descriptor, acl, flag = ctypes.c_void_p(), ctypes.c_void_p(), ctypes.c_int()
        text, inheritance = (_OWNER_ONLY_ACL, _PROTECTED) if access == "owner" else ("D:", _INHERITING)
        is_read = security.ConvertStringSecurityDescriptorToSecurityDescriptorW(
            text, 1, ctypes.byref(descriptor), None
        ) and security.GetSecurityDescriptorDacl(
            descriptor, ctypes.byref(flag), ctypes.byref(acl), ctypes.byref(flag)
        )
        error = (
            security.SetNamedSecurityInfoW(
                str(path), 1, ctypes.c_uint32(_DACL | inheritance), None, None, acl, None
            )
            if is_read
            else ctypes.get_last_error()
        )
        ctypes.WinDLL("kernel32").LocalFree(descriptor)
        # A share may allow no change to permissions. Its own are then those that `group` asks for.
        if error and access == "owner":
            raise NoAccess(
                f"{path} is to hold records, and cannot be closed to other users "
                f"({ctypes.FormatError(error).strip()}). Choose an --out on an NTFS drive where you have full "
                "control, or accept that folder's permissions with `output: {access: group}`."
            )
