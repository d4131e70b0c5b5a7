# A job is cancelled, the next meets its time limit, and a third finishes the run.
plain
pace 3
submit --nodes 3 -- "${RUN[@]}" --out out
within 300 shards out 4
scancel "$job"
check "the job is CANCELLED" job_ends 120 CANCELLED ''
check "it says how to resume" has "$log" 'submit it again'
check "no process is left" within 10 none_left
check "no scratch folder is left" no_litter

pace 10
job=$(sbatch --parsable --nodes 3 --time 1 "$CHECKOUT/scripts/slurm.sbatch" "${RUN[@]}" --out out)
log=slurm-$job.out
check "the job meets its limit" job_ends 180 TIMEOUT ''
check "it gives the command that resumes" has "$log" 'resume.*--address slurm$'
check "no process is left" within 10 none_left

pace 0
submit --nodes 2 --exclude node1 -- "${RUN[@]}" --out out
check "the job is COMPLETED" job_ends 180 COMPLETED 0
check "the same bytes" same plain out
