# Jobs on three nodes: a good one where nothing is exported, two bad ones, and salloc.
plain
pace 0.3
submit --nodes 3 --exclusive --export "SHARED,NUMBA_CACHE_DIR" -- "${RUN[@]}" --out out
check "the job is COMPLETED" job_ends 300 COMPLETED 0
check "its log has nothing of Ray's or srun's" lacks "$log" 'ray|srun|slurmstepd'
check "all cores joined" has "$log" 'Nodes at work: 3 of 3. Cores: 6'
for host in node{1..3}; do
    check "$host worked" worked $host
done
check "the same bytes" same plain out
check "no process is left" within 10 none_left
check "no scratch folder is left" no_litter

sed 's/paced/fails/' study.toml >fails.toml
submit --nodes 2 --export NONE -- run fails.toml --out failed
check "a strategy that fails gives 1" job_ends 300 FAILED 1
check "both nodes joined" has "$log" 'Nodes at work: 2 of 2'
submit --nodes 3 -- run absent.toml --out absent
check "a mistyped study gives 2" job_ends 120 FAILED 2

pace 0
script='from ssclass import pipeline; pipeline.run("study.toml", out="by-hand", shard_size=100, address="slurm")'
check "Python works under salloc" salloc --nodes 2 python -c "$script"
check "the same bytes" same plain by-hand
check "no process is left" within 10 none_left
check "no scratch folder is left" no_litter
