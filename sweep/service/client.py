"""The service's API, as the command line calls it."""

import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import httpx

from sweep.bad_input import BadInputError
from sweep.replacing import replacing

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
        raise BadInputError(str(detail))

    def call(self, method: str, path: str, **arguments: Any) -> Any:
        response = self._send(method, path, **arguments)
        return response.json() if response.read() else None

    def submit(self, document: Mapping[str, Any], key: str | None) -> dict[str, Any]:
        """With a key of its own it can try again safely."""
        headers = {"idempotency-key": (key or uuid.uuid4().hex).encode()}
        try:
            return self.call("POST", "sweeps", json=document, headers=headers)
        except UnreachableError:
            time.sleep(1)
            return self.call("POST", "sweeps", json=document, headers=headers)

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

    def download(self, path: str, target: Path, parameters: Mapping[str, Any]) -> None:
        response = self._send("GET", path, params=parameters)
        try:
            with replacing(target) as partial, partial.open("wb") as file:
                file.writelines(response.iter_bytes())
        except httpx.TransportError as error:
            raise UnreachableError(f"the download broke off ({error}); try again") from None
        finally:
            response.close()
