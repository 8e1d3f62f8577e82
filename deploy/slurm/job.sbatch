#!/usr/bin/env bash
#SBATCH --job-name=daskdenoise
#SBATCH --output=daskdenoise-%j.out
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@120

# This job reads the input and holds the scheduler; it submits each worker as a job of its own.
# Arguments go to `daskdenoise run`. Submit it from the environment that has daskdenoise:
#
#   sbatch job.sbatch pings.csv --kind distance -o pings.zarr --workers 8 --interface ib0
#
# Two minutes before the time limit the run stops and cancels its workers. Submit again to resume.
exec daskdenoise run --slurm --sbatch=--time=04:00:00 "$@"
