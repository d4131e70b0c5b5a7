# Another program holds Ray's usual port, and two jobs share one node.
plain
on node1 python -m http.server -d "$BED/empty" 6379 &>/dev/null &
within 30 on node1 bash -c ': <>/dev/tcp/node1/6379'
pace 0.2
submit --nodes 1 --nodelist node1 -- "${RUN[@]}" --out first
first=$job
submit --nodes 1 --nodelist node1 -- "${RUN[@]}" --out second
check "one job is COMPLETED" job_ends 300 COMPLETED 0
job=$first log=slurm-$first.out
check "so is the other" job_ends 300 COMPLETED 0
check "the same bytes" same plain first
check "the same bytes" same plain second

SSCLASS_PORT=6379 submit --nodes 1 --nodelist node1 -- "${RUN[@]}" --out third
check "a fixed port that is taken is refused" job_ends 120 FAILED 2
check "it names the variable" has "$log" SSCLASS_PORT
check "no process is left" within 10 none_left
