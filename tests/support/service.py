"""The real service on loopback."""

import re

import httpx

from tests.support.processes import FAULTS, QNSWEEP, free_port, wait_for

TOKEN = "a-token-for-tests"


class Service:
    def __init__(self, processes, *flags, token=TOKEN):
        self.processes, self.folder, self.flags, self.token = (
            processes,
            processes.folder,
            flags,
            token,
        )
        self.url = f"http://127.0.0.1:{free_port()}"
        self.start()

    def start(self):
        self.process = self.processes.start(
            *QNSWEEP, "serve", "--data", "data", "--port", self.url.rpartition(":")[2], *self.flags,
            QNSWEEP_TOKEN=self.token, FAULTS=str(self.folder),
            DASK_DISTRIBUTED__WORKER__PRELOAD=f"['{FAULTS}']",
        )  # fmt: skip
        wait_for(lambda: "serving on" in self.process.log() or self.process.poll())
        token = self.token or re.search(r"token: (\S+)", self.process.log())[1]
        self.headers = {"authorization": f"Bearer {token}"}
        self.http = httpx.Client(
            base_url=self.url, headers=self.headers, timeout=120, trust_env=False
        )
        self.processes.clients.append(self.http)

    def submit(self, study):
        return self.http.post("/sweeps", json=study).raise_for_status().json()["id"]

    def sweep(self, identifier):
        return self.http.get(f"/sweeps/{identifier}").json()

    def wait(self, identifier, state="done"):
        wait_for(lambda: self.sweep(identifier)["state"] in (state, "failed"))
        assert self.sweep(identifier)["state"] == state, self.sweep(identifier)

    def hold(self, study):
        """Submit a study, and wait until its block 5 stalls."""
        (self.folder / "holding-5").unlink(missing_ok=True)
        (self.folder / "hold-5").touch()
        identifier = self.submit(study)
        wait_for((self.folder / "holding-5").exists)
        return identifier

    def release(self):
        (self.folder / "hold-5").unlink()
