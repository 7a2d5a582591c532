import sys
from pathlib import Path

import httpx
import pytest
import s3fs
import xarray as xr
from distributed import Client
from distributed.security import Security

import sweep
from sweep.run.clusters.batch_system import read_cluster_file
from tests.support.processes import QNSWEEP, ROOT, free_port, wait_for
from tests.support.studies import shop, write


def assert_is_the_shop(store):
    xr.testing.assert_equal(sweep.open(store).load(), sweep.run(shop()))


def test_tls(processes, qnsweep):
    keys = Security.temporary()
    Path("ca.pem").write_text(keys.tls_ca_file)
    Path("key.pem").write_text(keys.tls_client_key)
    flags = "--tls-ca-file", "ca.pem", "--tls-cert", "ca.pem", "--tls-key", "key.pem"
    scheduler = processes.scheduler("--protocol", "tls", *flags)
    processes.worker(scheduler, *flags)
    study = write("s.json", shop())
    assert qnsweep("run", study, "--scheduler", scheduler.address).code == 2
    assert not Path("s.zarr").exists()
    assert qnsweep("run", study, "--no-report", "--scheduler", scheduler.address, *flags).code == 0
    assert Path("solved").exists()
    assert_is_the_shop("s.zarr")


@pytest.mark.parametrize(
    ("fault", "message"),
    [({"RELEASE": "0.0.1"}, "has qnsweep 0.0.1"), ({"BLIND": "1"}, "does not see the store")],
)
def test_an_unfit_worker_is_named_before_any_work(processes, qnsweep, fault, message):
    scheduler = processes.scheduler()
    port = free_port()
    processes.worker(scheduler, "--worker-port", port, **fault)
    result = qnsweep("run", write("s.json", shop()), "--scheduler", scheduler.address)
    assert result.code == 2 and f"127.0.0.1:{port} {message}" in result.err
    assert not Path("solved").exists()


def test_s3_through_a_client(processes, qnsweep, monkeypatch):
    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    settings = {
        "ENDPOINT_URL": endpoint,
        "ACCESS_KEY_ID": "dummy",
        "SECRET_ACCESS_KEY": "dummy",
        "EC2_METADATA_DISABLED": "true",
        "DEFAULT_REGION": "us-east-1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    server = processes.start(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port)
    wait_for(lambda: "Running on" in server.log())
    httpx.put(f"{endpoint}/bucket", trust_env=False).raise_for_status()
    scheduler, store = processes.scheduler(), "s3://bucket/runs/s.zarr"
    processes.worker(scheduler)
    with Client(scheduler.address) as client:
        sweep.run(shop(), store, client)
    assert_is_the_shop(store)
    s3fs.S3FileSystem().rm(f"{store}/throughput/c.0.0.0.0.0")
    assert "missing" in qnsweep("verify", store, "--repair").out
    assert (
        qnsweep("run", write("s.json", shop()), "-o", store, "--json").json()["blocks_solved"] == 1
    )
    assert qnsweep("status", store).code == 0 and Path("s-report/report.html").exists()
    assert_is_the_shop(store)
    other = write("other.json", shop(sweep={}))
    assert qnsweep("run", other, "-o", store).code == 2
    assert qnsweep("run", other, "-o", store, "--overwrite").code == 0
    assert "mix" not in sweep.open(store).dims


def test_a_cluster_file(processes, in_tmp):
    Path("c.yaml").write_text(
        "kind: local\ncores: 1\nmemory: 2GB\nmaximum_jobs: 1\nscheduler_options: {host: "
        "127.0.0.1}\n"
        "worker_extra_args: [--host, 127.0.0.1, --no-dashboard, --dashboard-address, '127.0.0.1:0']"
    )
    driver = processes.start(
        *QNSWEEP, "run", write("s.json", shop()), "--cluster", "c.yaml", "--no-report"
    )
    assert driver.wait(120) == 0, driver.log()
    assert_is_the_shop("s.zarr")
    assert not list(in_tmp.glob(".qnsweep-keys-*"))


def test_batch_workers_retire_before_their_walltime_and_use_tls():
    kind, scaling, settings = read_cluster_file(str(ROOT / "deploy" / "slurm.yaml"))
    assert kind == "slurm" and scaling["maximum_jobs"] > 1 and settings["security"] is True
    assert settings["worker_extra_args"] == ["--lifetime", "3060s", "--lifetime-stagger", "153s"]
