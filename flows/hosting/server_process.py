"""A Prefect server on loopback that ends when its standard input does, and so never outlives its parent.

    python -m hotdeck.flows.hosting.server_process PORT EMPTY_DATABASE [HOME]

It prints its port at once, before the slow imports, and requests wait in the socket's queue until it is ready.
Without HOME it is temporary: its database is in a private folder, which it removes.
"""

import asyncio
import gc
import os
import shutil
import signal
import socket
import sqlite3
import sys
import tempfile
import threading
from contextlib import closing, suppress
from pathlib import Path

_SECONDS_TO_STOP = 10


def main(port: int, empty_database: Path, kept_home: Path | None) -> None:
    try:
        listener = socket.create_server(("127.0.0.1", port), backlog=1024)
    except OSError:
        sys.exit(1)
    # Connections inherit this. Without it, each answer's body waits 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    print(listener.getsockname()[1], flush=True)
    must_stop = _watch_parent()
    signal.signal(signal.SIGTERM, lambda *_: must_stop.set())
    home = kept_home or Path(tempfile.mkdtemp(prefix="hotdeck-server-"))
    url = f"sqlite+aiosqlite:///{home / 'prefect.db'}"
    # The user's settings may name their own database, by either name.
    os.environ.update(
        PREFECT_HOME=str(home),
        PREFECT_SERVER_DATABASE_CONNECTION_URL=url,
        PREFECT_API_DATABASE_CONNECTION_URL=url,
    )
    try:
        # Not `asyncio.run`, which would wait for every service that is slow to stop.
        asyncio.new_event_loop().run_until_complete(
            _serve(listener, home, empty_database, kept_home is None, must_stop)
        )
    finally:
        if kept_home is None:
            shutil.rmtree(home, ignore_errors=True)
        os._exit(0)


def _watch_parent() -> threading.Event:
    # On Windows, loading a library can block while a thread reads standard input, so the pipe is moved aside.
    pipe, has_ended = os.dup(0), threading.Event()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        os.read(pipe, 1)
        has_ended.set()

    threading.Thread(target=watch, daemon=True).start()
    return has_ended


async def _serve(
    listener: socket.socket, home: Path, empty_database: Path, is_temporary: bool, must_stop: threading.Event
) -> None:
    # Starting makes many lasting objects, and the collector would search them again and again.
    gc.disable()
    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.server.database import provide_database_interface

    app, database = create_app(ephemeral=is_temporary, final=True), provide_database_interface()
    gc.freeze()
    gc.enable()
    server = uvicorn.Server(
        uvicorn.Config(app, log_level="critical", lifespan="on", timeout_graceful_shutdown=2)
    )
    # Two servers that start together would both set up the database. Nor is one stopped while it does so.
    with FileLock(home / "hotdeck-server.lock"):
        # Copying an empty database spares Prefect's hundred migrations.
        if not (home / "prefect.db").exists() and not _copy_database(empty_database, home / "prefect.db"):
            await database.create_db()
            _copy_database(home / "prefect.db", empty_database)
        serving = asyncio.create_task(server.serve([listener]))
        while not (server.started or serving.done()):
            await asyncio.sleep(0.02)
    while not (must_stop.is_set() or serving.done()):
        await asyncio.sleep(0.05)
    server.should_exit = True
    await asyncio.wait([serving], timeout=_SECONDS_TO_STOP)
    # Windows removes no file that is open.
    await asyncio.wait_for((await database.engine()).dispose(), _SECONDS_TO_STOP)


def _copy_database(source: Path, target: Path) -> bool:
    """Whole or not at all. False if the source is missing or damaged, or if the target cannot be written."""
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        target.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with closing(sqlite3.connect(f"{source.as_uri()}?mode=rw", uri=True)) as connection:
            # An empty file passes for a database, and has no such table.
            connection.execute("select * from alembic_version").fetchall()
            connection.execute("vacuum into ?", [str(draft)])
        draft.replace(target)
    except (OSError, sqlite3.Error):
        with suppress(OSError):
            draft.unlink()
        return False
    return True


if __name__ == "__main__":
    main(int(sys.argv[1]), Path(sys.argv[2]), Path(sys.argv[3]) if sys.argv[3:] else None)
