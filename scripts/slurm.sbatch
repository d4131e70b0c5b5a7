#!/usr/bin/env bash
# Runs an ssclass command on a Ray cluster made of the job's nodes. From a clone on a shared disk:
#   scripts/setup && sbatch --nodes 16 scripts/slurm.sbatch run study.toml --out runs/big
# Submit it again to resume.
#SBATCH --job-name=ssclass
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --no-kill
set -euo pipefail
cd "$SLURM_SUBMIT_DIR"

RAY_AUTH_TOKEN=$(.venv/bin/python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
head=$SLURMD_NODENAME port=${SSCLASS_PORT:-6379}
trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT

# The driver runs here, beside the head, and keeps one core.
scripts/ray-node --head --port "$port" --num-cpus $((SLURM_CPUS_ON_NODE - 1)) >&2 &
for _ in {1..120}; do
    (exec 3<>"/dev/tcp/$head/$port") 2>/dev/null && break
    sleep 1
done
if ((others = SLURM_JOB_NUM_NODES - 1)); then
    srun --nodes "$others" --ntasks "$others" --exclude "$head" --cpu-bind=none --no-kill \
        --kill-on-bad-exit=0 scripts/ray-node --address "$head:$port" >&2 &
fi
.venv/bin/ssclass "$@" --address "$head:$port"
