#!/bin/bash
# The command itself as a batch job, for sites that allow no long process on a login node:
#   sbatch driver.sbatch ARCHIVE --out RUN --cluster slurm.toml
# Submit it where `qrsscale` is on the PATH. If its time runs out, submit it again to go on.
#SBATCH --job-name=qrsscale-driver
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=24:00:00
# Leave time to cancel the workers' jobs and to delete the keys.
#SBATCH --signal=B:TERM@120

exec qrsscale run "$@"
