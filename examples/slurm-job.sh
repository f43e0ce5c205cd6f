#!/usr/bin/env bash
# Runs an unchanged MPI-IO program on the disks of the job's own nodes, and copies its result out.
#
#   sbatch slurm-job.sh ./strided
#
# Submit it from a directory that all nodes see, with clf in PATH.
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=2
#SBATCH --time=00:30:00
# Five minutes before the limit the program is asked to end, which leaves time to copy out.
#SBATCH --signal=B:TERM@300
set -euo pipefail

# --storage  A directory on a disk that each node has for itself.
# --all      Every MPI-IO file goes to clf, so the program needs no clf: in its names.
# Add --stage-in PATH for each input, and --interface ib0 for a faster network.
# To place the ranks yourself, write `clf exec`, and `-- srun` for the -n.
# With exec, the signal goes to clf and not to this shell.
exec clf run --storage "${TMPDIR:-/tmp}/clf-$SLURM_JOB_ID" --all --stage-out result.dat \
  -n "$SLURM_NTASKS" "${1:?name the program}" result.dat
