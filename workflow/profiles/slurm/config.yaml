# Each ensemble's steps form one group, and so one job. Their memory and time come from the rules.
executor: slurm
jobs: 100
# The most that one job asks for. Only the closure test uses more than one.
cores: 2
local-cores: 2
# A job that runs out of memory or time gets twice as much of both.
retries: 2
latency-wait: 60
rerun-incomplete: true
keep-going: true
# For clusters without accounting. `hlt run --slurm` changes this to sacct where that works.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 10
