"""A Prefect server on loopback that ends when its standard input does, and so never outlives its parent.

    python -m hotdeck.flows.hosting.server_process PORT (temporary | lasting)

It prints its port at once, before the slow imports, and requests wait in the socket's queue until it is ready.
"""

import asyncio
import os
import socket
import sys
import threading

_SECONDS_TO_STOP = 10


def main(port: int, is_temporary: bool) -> None:
    try:
        listener = socket.create_server(("127.0.0.1", port), backlog=1024)
    except OSError:
        sys.exit(1)
    # Connections inherit this. Without it, each answer's body waits 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    print(listener.getsockname()[1], flush=True)
    is_orphan = threading.Event()

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        is_orphan.set()

    threading.Thread(target=watch, daemon=True).start()
    asyncio.run(_serve(listener, is_temporary, is_orphan))


async def _serve(listener: socket.socket, is_temporary: bool, is_orphan: threading.Event) -> None:
    import uvicorn
    from filelock import FileLock
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    app, home = create_app(ephemeral=is_temporary, final=True), get_current_settings().home
    server = uvicorn.Server(
        uvicorn.Config(app, log_level="critical", lifespan="on", timeout_graceful_shutdown=2)
    )
    # Two servers that start together would both set up the database. Nor is one stopped while it does so.
    with FileLock(home / "hotdeck-server.lock"):
        serving = asyncio.create_task(server.serve([listener]))
        while not (server.started or serving.done()):
            await asyncio.sleep(0.02)
    while not (is_orphan.is_set() or serving.done()):
        await asyncio.sleep(0.05)
    server.should_exit = True
    await asyncio.wait([serving], timeout=_SECONDS_TO_STOP)
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2] == "temporary")
