"""A Prefect server for the length of a command: the user's own, or else one started here."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO
from urllib.parse import urlsplit

import httpx
from prefect import get_client
from prefect.events.worker import EventsWorker
from prefect.logging.configuration import setup_logging
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, temporary_settings

from adcs_ground import progress
from adcs_ground.errors import InputError
from flows.local_server import HOST
from pipeline.cli.terminal import complain

_START_TIMEOUT_S = 300
_STOP_TIMEOUT_S = 20
_TEMPORARY = {
    "PREFECT__SERVER_EPHEMERAL": "1",  # Prefect's own switch: no scheduler and no user interface
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
}


def configured_url() -> str | None:
    """From PREFECT_API_URL or the active Prefect profile."""
    return PREFECT_API_URL.value() or None


@contextmanager
def connected(*, lasting_port: int | None = None) -> Iterator[str]:
    """Yield the API's address. A server started here is temporary, unless it is given a `lasting_port`.

    A lasting one runs schedules and automations, shows its pages, and keeps its data in PREFECT_HOME.
    """
    with ExitStack() as stack:
        if url := configured_url():
            _check_reachable(url)
        else:
            url = stack.enter_context(_local_server(lasting_port))
            stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
        # Both queues must empty while there is still a server to take them.
        stack.callback(APILogWorker.drain_all, timeout=_STOP_TIMEOUT_S)
        stack.callback(EventsWorker.drain_all, timeout=_STOP_TIMEOUT_S)
        yield url


def quiet(level: str = "CRITICAL") -> None:
    """Keep Prefect's log off the console, here and in child processes. The server still gets all of it.

    Errors are not lost by this: a flow raises them, and the command line prints each once.
    """
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", level)
    setup_logging(incremental=True)


def _check_reachable(url: str) -> None:
    with get_client(sync_client=True) as client:
        problem = client.api_healthcheck()
    if problem:
        parts = urlsplit(url)
        shown = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()  # without any password
        raise ConnectionError(
            f"no Prefect server answers at {shown} ({type(problem).__name__}). "
            "Start it, or unset PREFECT_API_URL to use a local one."
        )


@contextmanager
def _local_server(lasting_port: int | None) -> Iterator[str]:
    progress.report("Starting a local Prefect server", 0)
    bypass = os.environ.get("no_proxy", os.environ.get("NO_PROXY", ""))
    os.environ["no_proxy"] = f"{bypass},{HOST}".lstrip(",")
    with TemporaryDirectory(prefix="adcs-ground-") as home, TemporaryFile() as log:
        settings = {**_TEMPORARY, "PREFECT_HOME": home} if lasting_port is None else {}
        with _server_process(lasting_port or 0, settings, log) as port:
            url = f"http://{HOST}:{port}/api"
            try:
                # The port is held already, so this waits until the server is up, or has died.
                httpx.get(f"{url}/health", timeout=_START_TIMEOUT_S, trust_env=False).raise_for_status()
            except httpx.HTTPError:
                raise ConnectionError(f"the local Prefect server did not start:\n{_tail(log)}") from None
            yield url


@contextmanager
def _server_process(port: int, settings: Mapping[str, str], log: IO[bytes]) -> Iterator[int]:
    stopping = threading.Event()
    with subprocess.Popen(
        [sys.executable, "-m", "flows.local_server", str(port)],
        cwd=Path(__file__).parents[1],  # so that no folder of the user's named `flows` is found first
        env={**os.environ, **settings},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        start_new_session=True,  # Ctrl-C stops the flows first, and they still need their server
    ) as server:
        assert server.stdin
        assert server.stdout
        try:
            if not (held := server.stdout.readline()):
                raise InputError(
                    f"cannot listen on port {port} ({_tail(log).rpartition(': ')[2]})",
                    "Choose another with --port. If a Prefect server is there, set PREFECT_API_URL to it.",
                )
            threading.Thread(target=_end_if_lost, args=(server, log, stopping), daemon=True).start()
            yield int(held)
        finally:
            stopping.set()
            server.stdin.close()
            try:
                server.wait(0 if settings else _STOP_TIMEOUT_S)  # a temporary one has nothing to save
            except subprocess.TimeoutExpired:
                server.kill()


def _end_if_lost(server: subprocess.Popen[bytes], log: IO[bytes], stopping: threading.Event) -> None:
    """Prefect would wait for it for ever, even on the way out, and no supervisor would know to restart."""
    while not stopping.wait(1):
        if server.poll() is not None and not stopping.is_set():
            complain(f"the local Prefect server stopped, with status {server.returncode}.\n{_tail(log)}")
            os._exit(1)


def _tail(log: IO[bytes]) -> str:
    log.seek(0)
    return "\n".join(log.read().decode(errors="replace").splitlines()[-15:])
