import os
import shlex
import subprocess
import sys
import zipfile

from ruamel.yaml import YAML

from sweep.cli.main import build_parser
from tests.support.processes import ROOT


def python(*arguments, **settings):
    return subprocess.run(
        [sys.executable, *arguments], check=True, capture_output=True, text=True, **settings
    )


def test_help_imports_nothing_heavy():
    imported = {
        line.split()[-1]
        for line in python("-X", "importtime", "-m", "sweep", "--help").stderr.splitlines()
    }
    assert "argparse" in imported and not imported & {"numpy", "numba", "dask", "pydantic", "zarr"}


def test_the_wheel_runs_the_main_job_and_says_when_it_compiles(tmp_path):
    python("-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    assert str(tmp_path) in python("-c", "import sweep; print(sweep.__file__)", **outside).stdout
    command = "-m", "sweep", "run", ROOT / "tests/cases/mixed.yaml", "--overwrite"
    assert "compiling" in python(*command, **outside).stderr
    assert "compiling" not in python(*command, **outside).stderr
    assert (tmp_path / "mixed-report/report.html").exists()
    assert not list((tmp_path / "site").rglob("series*.nbi"))


def test_deployments_start_the_service_and_keep_the_scheduler_private():
    deploy, yaml = ROOT / "deploy", YAML(typ="safe")
    compose = yaml.load(deploy / "compose.yaml")
    for name in ("scheduler", "worker"):
        assert (
            compose["services"][name]["networks"] == ["cluster"]
            and "ports" not in compose["services"][name]
        )
    assert compose["networks"]["cluster"]["internal"]
    manifests = {each["kind"]: each["spec"] for each in yaml.load_all(deploy / "kubernetes.yaml")}
    assert manifests["DaskCluster"]["scheduler"]["service"]["type"] == "ClusterIP"
    assert manifests["NetworkPolicy"]["policyTypes"] == ["Ingress"]
    assert "\nUSER 1000\n" in (deploy / "Dockerfile").read_text()
    unit = (deploy / "qnsweep.service").read_text().partition("ExecStart=")[2].splitlines()[0]
    pod = manifests["Deployment"]["template"]["spec"]["containers"][0]["args"]
    for command in (compose["services"]["service"]["command"], pod, shlex.split(unit)):
        assert build_parser().parse_args(command[1:]).data
