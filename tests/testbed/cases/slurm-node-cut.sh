# A job that scripts/slurm.sbatch started loses a worker node for good.
plain
pace 1
job=$(sbatch --parsable --nodes 3 "$CHECKOUT/scripts/slurm.sbatch" "${RUN[@]}" --out out)
log=slurm-$job.out
within 300 worked node3
ip link set node3 down
say "cut node3"
pace 0.3
check "the run finishes" within 180 has "$log" 'Ratio to'
has_ended() { [[ $(squeue -h -j "$job" -o %T) != RUNNING ]]; }
check "the job leaves its nodes" within 120 has_ended
check "the same bytes" same plain out
ip link set node3 up
check "the job is COMPLETED" job_ends 120 COMPLETED 0
check "no process is left" within 120 none_left
