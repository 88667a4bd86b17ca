"""The Prefect server that the user's settings name, and which of those settings names it."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

from prefect.context import get_settings_context
from prefect.settings import get_current_settings, temporary_settings

_VARIABLE = "PREFECT_API_URL"
# In the order in which Prefect prefers them, after the environment and before the profile.
_FILES = (".env", "prefect.toml", "pyproject.toml")


class ConfiguredServer:
    """Its `url` holds no password."""

    def __init__(self, url: str, source: str) -> None:
        self.url, self._source = url, source

    def __str__(self) -> str:
        return f"the Prefect server at {self.url}, from {self._source}"

    def has_ended(self) -> bool:
        """It is not ours to watch."""
        return False

    def wait(self) -> None:
        import httpx
        from prefect import get_client

        remedy = f"To use a server of hotdeck's own, remove the address from {self._source}."
        try:
            with get_client(sync_client=True) as client:
                if error := client.api_healthcheck():
                    raise error
                # Unlike the health check, this needs the password.
                client.read_flows(limit=1)
        except Exception as error:
            if isinstance(error, httpx.HTTPStatusError) and error.response.status_code in (401, 403):
                raise ConnectionError(
                    f"The Prefect server at {self.url} refuses this user. Set PREFECT_API_AUTH_STRING or "
                    f"PREFECT_API_KEY. {remedy}"
                ) from None
            raise ConnectionError(
                f"The Prefect server at {self.url} does not answer ({type(error).__name__}). Start it. {remedy}"
            ) from None


@contextmanager
def configured_server() -> Iterator[ConfiguredServer]:
    """Prefect logs its server's address, so a password in that is moved to the setting for one."""
    given = str(get_current_settings().api.url)
    source = _source_of(given)
    if not (parts := re.fullmatch(r"(?P<scheme>\w+://)?(?P<login>.*)@(?P<place>[^@]*)", given)):
        yield ConfiguredServer(given, source)
        return
    url, login = (parts["scheme"] or "") + parts["place"], unquote(parts["login"])
    # For the processes of scheduled runs, which read the settings afresh.
    os.environ.update({_VARIABLE: url, "PREFECT_API_AUTH_STRING": login})
    with temporary_settings({"api.url": url, "api.auth_string": login}):
        yield ConfiguredServer(url, source)


def _source_of(url: str) -> str:
    if any(name.upper() == _VARIABLE and value == url for name, value in os.environ.items()):
        return f"the environment variable {_VARIABLE}"
    for path in map(Path, _FILES):
        if path.is_file() and _sets(path, url):
            return f"the file {path.absolute()}"
    context = get_settings_context()
    if any(setting.name == _VARIABLE for setting in context.profile.settings):
        return f"the profile `{context.profile.name}` in {context.settings.profiles_path}"
    return "Prefect's settings"


def _sets(path: Path, url: str) -> bool:
    lines = (
        line for line in path.read_text("utf-8", "replace").splitlines() if not line.lstrip().startswith("#")
    )
    # In a .env file the address may be put together from other variables.
    return any(_VARIABLE in line.upper() if path.name == ".env" else url in line for line in lines)
