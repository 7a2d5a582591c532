#!/usr/bin/env bash
# A sweep over two workers in network namespaces of their own; one's link is cut part-way.
# Needs iproute2.
source "$(dirname "$0")/common.sh"
export DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL=10s DASK_TEMPORARY_DIRECTORY=$work

hub=qnsweep-$$-hub
new_namespace "$hub"
ip -n "$hub" link add bridge type bridge
ip -n "$hub" address add 10.77.0.1/24 dev bridge
ip -n "$hub" link set bridge up
ip netns exec "$hub" dask scheduler --host 10.77.0.1 --no-dashboard >scheduler.log 2>&1 &
for n in 2 3; do
    node=qnsweep-$$-$n
    new_namespace "$node"
    ip -n "$hub" link add "port$n" type veth peer name uplink netns "$node"
    ip -n "$hub" link set "port$n" master bridge up
    ip -n "$node" address add "10.77.0.$n/24" dev uplink
    ip -n "$node" link set uplink up
    ip netns exec "$node" dask worker 10.77.0.1:8786 --host "10.77.0.$n" --nthreads 1 --no-nanny \
        --no-dashboard >"worker$n.log" 2>&1 &
done
until [ "$(grep -c "Register worker" scheduler.log)" = 2 ]; do sleep 0.2; done

ip netns exec "$hub" qnsweep run study.yaml -o cut.zarr --scheduler 10.77.0.1:8786 --no-report &
driver=$!
until [ "$(ls cut.zarr/_run/receipts 2>/dev/null | wc -l)" -ge 10 ]; do sleep 0.05; done
ip -n "$hub" link set port3 down
echo "cut the link of 10.77.0.3"
wait "$driver"
grep "Remove worker.*10.77.0.3" scheduler.log
same_as_a_local_run cut.zarr
