"""The service's API, as the command line calls it."""

import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import httpx

from sweep.bad_input import BadInputError
from sweep.replacing import replacing

WARNING_HEADER = "x-qnsweep-warning"

# What a proxy answers while the service restarts, and the service while its storage fails.
_PASSING = 408, 502, 503, 504
_SUBMISSION_PAUSES = 0.5, 1, 3
_POLL_SECONDS = 0.5
# The service may be restarting; the sweep survives that, so a waiting client should too.
_PATIENCE_SECONDS = 120


class UnreachableError(BadInputError):
    """No answer came, so it is not known whether the request took effect."""


class ServiceClient:
    def __init__(self, url: str, token: str) -> None:
        self.url = url if "://" in url else f"http://{url}"
        try:
            local = httpx.URL(self.url).host in ("127.0.0.1", "localhost", "::1")
            self.http = httpx.Client(
                base_url=self.url,
                headers={b"authorization": f"Bearer {token}".encode()},
                timeout=httpx.Timeout(600, connect=10),
                # A proxy from the environment cannot reach this machine's loopback.
                trust_env=not local,
            )
        except (httpx.InvalidURL, ValueError) as error:
            raise BadInputError(f"{url} is no URL of a service: {error}") from None

    def _send(self, method: str, path: str, **arguments: Any) -> httpx.Response:
        try:
            response = self.http.send(
                self.http.build_request(method, path, **arguments), stream=True
            )
            if response.is_success:
                return response
            response.read()
        except httpx.TransportError as error:
            raise UnreachableError(
                f"cannot reach the service at {self.url} ({error}); set --url or QNSWEEP_URL"
            ) from None
        if response.status_code == 401:
            raise BadInputError("the service refused the token; set QNSWEEP_TOKEN to its own")
        try:
            detail = response.json()["detail"]
        except (ValueError, KeyError, TypeError):
            detail = f"{self.url} answered {response.status_code}; is it a qnsweep service?"
        raise (UnreachableError if response.status_code in _PASSING else BadInputError)(str(detail))

    def call(self, method: str, path: str, **arguments: Any) -> Any:
        response = self._send(method, path, **arguments)
        try:
            return response.json() if response.read() else None
        except httpx.TransportError as error:
            raise UnreachableError(f"the answer of {self.url} broke off ({error})") from None
        except ValueError:
            raise UnreachableError(
                f"{self.url} did not answer in JSON; is it a qnsweep service?"
            ) from None

    def submit(
        self, document: Mapping[str, Any], key: str | None, waiting: Callable[[str], None] | None
    ) -> dict[str, Any]:
        """With a key of its own it can try again safely; for long, if it has `waiting` to tell."""
        headers = {"idempotency-key": (key or uuid.uuid4().hex).encode()}
        pauses, started = iter(_SUBMISSION_PAUSES), time.monotonic()
        while True:
            try:
                return self.call("POST", "sweeps", json=document, headers=headers)
            except UnreachableError as error:
                if (pause := next(pauses, None)) is None:
                    if not waiting or time.monotonic() - started > _PATIENCE_SECONDS:
                        raise
                    waiting(f"{error}; trying again for two minutes")
                time.sleep(pause or _SUBMISSION_PAUSES[-1])

    def watch(self, identifier: str) -> Iterator[dict[str, Any]]:
        """The sweep, again and again, until it has stopped."""
        heard = time.monotonic()
        while True:
            try:
                sweep = self.call("GET", f"sweeps/{identifier}")
            except UnreachableError:
                if time.monotonic() - heard > _PATIENCE_SECONDS:
                    raise
            else:
                heard = time.monotonic()
                yield sweep
                if sweep["state"] not in ("queued", "running"):
                    return
            time.sleep(_POLL_SECONDS)

    def download(self, path: str, target: Path, parameters: Mapping[str, Any]) -> str:
        """Returns the service's warning about the results, if it has one."""
        response = self._send("GET", path, params=parameters)
        try:
            with replacing(target) as partial, partial.open("wb") as file:
                file.writelines(response.iter_bytes())
        except httpx.TransportError as error:
            raise UnreachableError(f"the download broke off ({error}); try again") from None
        finally:
            response.close()
        return unquote(response.headers.get(WARNING_HEADER, ""))
