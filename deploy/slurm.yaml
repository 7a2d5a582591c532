# qnsweep run study.yaml --cluster deploy/slurm.yaml, from a folder that the nodes share.
# Workers reach the scheduler over TLS, with keys that last for this run.
kind: slurm

# The cluster grows and shrinks between these with the work that is waiting.
minimum_jobs: 0
maximum_jobs: 20

# The rest goes to dask-jobqueue. A job runs one worker per core.
cores: 8
memory: 16GB
walltime: "01:00:00"   # workers retire at 85% of it, and new jobs take over
# queue: compute
# account: my-project
# interface: ib0
