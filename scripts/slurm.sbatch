#!/usr/bin/env bash
# Runs an ssclass command with --address slurm, and with options that suit a long job:
#   sbatch --nodes 16 scripts/slurm.sbatch run study.toml --out runs/big
# It takes the ssclass of a clone in the working folder, or else the installed one.
#SBATCH --job-name=ssclass
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --no-kill
set -euo pipefail
cd "$SLURM_SUBMIT_DIR"
PATH=$PWD/.venv/bin:$PATH
exec ssclass "$@" --address slurm
