# Shared by the scripts here, which need root and are no part of `make test`.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
export PATH="$root/.venv/bin:$PATH"
work=$(mktemp -d)
cd "$work"
namespaces=()

finish() {
    for name in "${namespaces[@]}"; do
        ip netns pids "$name" | xargs -r kill -9
        ip netns delete "$name"
    done
    rm -rf "$work"
}
trap finish EXIT

new_namespace() {
    ip netns add "$1"
    namespaces+=("$1")
    ip -n "$1" link set lo up
}

cp "$root/benchmarks/workloads/loadings.yaml" study.yaml

same_as_a_local_run() {
    qnsweep verify "$1"
    qnsweep run study.yaml -o local.zarr --no-report
    diff -r --exclude=_run "$1" local.zarr
    echo "passed: the same bytes as a local run"
}
