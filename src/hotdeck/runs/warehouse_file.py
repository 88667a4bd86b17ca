"""The warehouse as a file: making it, opening it, keeping it closed to others, and telling when it is damaged."""

import hashlib
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb

from hotdeck.errors import HotdeckError
from hotdeck.release.access import Access, access_of, hand_over, private_folder, protect
from hotdeck.release.folder import sync
from hotdeck.sandbox import OFFLINE, literal
from hotdeck.sql import script
from hotdeck.threads import cores

# DuckDB has one class of error for these, for a lock and for a full disk. Only a known sign of damage counts as that.
_DAMAGE = re.compile(
    r"not a valid DuckDB database|Corrupt database file|Could not read (enough|all) bytes|Data Corruption Error"
    r"|Serialization Error"
)
_OTHER_VERSION = re.compile(r"database file with (storage )?version number|newer version of DuckDB")


class DamagedWarehouse(HotdeckError):
    """The file does not hold what was written to it."""


def log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.wal")


def create(path: Path, access: Access) -> None:
    """Under another name, since a file whose header was cut short could never be opened."""
    log_of(path).unlink(missing_ok=True)
    with _replacing(path, access) as draft:
        duckdb.connect(draft, config=OFFLINE).close()


def set_access(path: Path, access: Access) -> None:
    if access == "owner" or path.stat().st_gid == path.parent.stat().st_gid:
        if access == access_of(path) == "group":
            return
        with suppress(PermissionError):
            protect(path, access)
            return
    # A copy belongs to this user, and to the folder's group.
    with _replacing(path, access) as draft:
        shutil.copyfile(path, draft)


@contextmanager
def connected(path: Path) -> Iterator[duckdb.DuckDBPyConnection]:
    """DuckDB would make its log and its spill files as the umask allows, so here it may put no record in either."""
    # By default DuckDB gathers several row groups before it writes any, which takes gigabytes in a wide table.
    settings: dict[str, Any] = {"threads": cores(), "write_buffer_row_group_count": 1, "temp_directory": ""}
    # Only `attach` takes this mode. By the name, threads that have the file open at once share one database.
    name = hashlib.sha256(bytes(path.absolute())).hexdigest()
    try:
        with duckdb.connect(f":memory:{name}", config=OFFLINE | settings) as connection:
            connection.execute("set enable_progress_bar = false")
            connection.execute(
                f"attach if not exists {literal(str(path.absolute()))} as warehouse "
                "(type duckdb, recovery_mode 'no_wal_writes'); use warehouse"
            )
            yield connection
    except duckdb.Error as error:
        if _OTHER_VERSION.search(str(error)):
            raise HotdeckError(
                f"{path} is in the format of another DuckDB. Upgrade hotdeck, or delete the file: it is only a cache."
            ) from None
        if _DAMAGE.search(str(error)):
            raise DamagedWarehouse(f"{path} is damaged. Run the wave again, which builds it anew.") from None
        raise


@contextmanager
def writing_to(path: Path, newest_format: int) -> Iterator[duckdb.DuckDBPyConnection]:
    """One transaction. With no log of its changes, it takes effect when the checkpoint switches the file's header."""
    if not path.exists():
        create(path, "owner")
    log, access = log_of(path), access_of(path)
    with private_folder(path.parent, "spill", access) as spill, ExitStack() as stack:
        with _without_its_log(path, spill):
            connection = stack.enter_context(connected(path))
            connection.execute(f"set temp_directory = {literal(str(spill))}")
            connection.begin()
            connection.execute(script("schema"))
            [(version,)] = connection.sql("select version from format").fetchall()
            if version > newest_format:
                raise HotdeckError(
                    f"{path} was written by a newer hotdeck (format {version}). Upgrade hotdeck."
                )
        yield connection
        connection.commit()
        # The checkpoint notes its start in the log, and then deletes that.
        log.touch(0o600)
        protect(log, access)
        connection.execute("checkpoint warehouse")
        log.unlink(missing_ok=True)


@contextmanager
def _without_its_log(path: Path, aside: Path) -> Iterator[None]:
    """A log that was left behind is never replayed, for a torn one can crash DuckDB. The file is whole without it.

    It is put back if the file cannot be opened, since it may belong to a program that has the file open.
    """
    log = log_of(path)
    with suppress(FileNotFoundError):
        log.replace(aside / log.name)
    try:
        yield
    except BaseException:
        with suppress(FileNotFoundError):
            (aside / log.name).replace(log)
        raise


@contextmanager
def _replacing(path: Path, access: Access) -> Iterator[Path]:
    with private_folder(path.parent, "new", access) as folder:
        yield folder / path.name
        sync(folder / path.name)
        hand_over(folder / path.name, path, access)
    sync(path.parent)
