"""What the operating system can tell of a file that is being delivered."""

import os
import signal
import sys
from pathlib import Path

if sys.platform == "win32":
    import _winapi
    import ctypes
    import msvcrt

    _FILE_BASIC_INFO, _SHARE_READING, _SHARING_VIOLATION = 0, 1, 32
    # Windows counts in units of 100 ns, from the year 1601.
    _UNITS_BEFORE_1970 = 116_444_736_000_000_000

    def changed_at(path: Path) -> int:
        """In nanoseconds. Here `st_ctime` is the time of creation, which overwriting a file leaves as it was."""
        # The times of creation, access, writing and change, and the attributes.
        times = (ctypes.c_int64 * 5)()
        with path.open("rb") as file:
            handle = ctypes.c_void_p(msvcrt.get_osfhandle(file.fileno()))
            ctypes.windll.kernel32.GetFileInformationByHandleEx(
                handle, _FILE_BASIC_INFO, times, ctypes.sizeof(times)
            )
        if times[3] > 0:
            return (int(times[3]) - _UNITS_BEFORE_1970) * 100
        # FAT and some shares keep no time of change.
        about = path.stat()
        return max(about.st_ctime_ns, about.st_mtime_ns)

    def is_being_written(path: Path) -> bool:
        """Windows refuses a reader that admits no writer, while there is one."""
        try:
            handle = _winapi.CreateFile(
                str(path),
                _winapi.GENERIC_READ,
                _SHARE_READING,
                _winapi.NULL,
                _winapi.OPEN_EXISTING,
                0,
                _winapi.NULL,
            )
        except OSError as error:
            return error.winerror == _SHARING_VIOLATION
        _winapi.CloseHandle(handle)
        return False

else:
    import fcntl

    def changed_at(path: Path) -> int:
        """In nanoseconds. A copy may keep the old time of modification, but not this one."""
        return path.stat().st_ctime_ns

    def is_being_written(path: Path) -> bool:
        """Linux grants no lease on a file that is open for writing. It tells only the file's owner."""
        if sys.platform != "linux":
            return False
        descriptor = os.open(path, os.O_RDONLY)
        try:
            # Should a writer come just now, this signal is ignored, and the default one would end the process.
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        finally:
            os.close(descriptor)
        return False
