# Snakemake on SLURM. docs/cluster.md says what a site must fill in, and where the numbers come from.
executor: slurm
jobs: 100
retries: 2            # each attempt doubles the memory and the run time
latency-wait: 60      # for shared file systems
rerun-incomplete: true
keep-going: true

default-resources:
  # slurm_account: my_account
  # slurm_partition: my_partition
  mem_mb: 1000 * 2**(attempt - 1)
  runtime: 5 * 2**(attempt - 1)   # minutes

# Starting a job costs more than most stages, so a pack's stages share one.
groups:
  trace: chain
  grid: chain
  valley: chain
  simplex: chain
  check: chain
  family: chain
  cut: cut
  valley_line: cut

set-threads:
  cut: 2
  cycles: 2

set-resources:
  # `sample`, `assess` and `molecule` ask for the time that their calls take.
  assess:
    mem_mb: 2000 * 2**(attempt - 1)
  surface:
    runtime: 10 * 2**(attempt - 1)
  transition:
    runtime: 15 * 2**(attempt - 1)
  rates:
    runtime: 15 * 2**(attempt - 1)
  splittings:
    runtime: 15 * 2**(attempt - 1)
  collect:
    mem_mb: max(1000, 500 + 4 * input.size_mb) * 2**(attempt - 1)
  tables:
    mem_mb: max(1000, 500 + 4 * input.size_mb) * 2**(attempt - 1)
  figure:
    mem_mb: max(1000, 600 + 4 * input.size_mb) * 2**(attempt - 1)
