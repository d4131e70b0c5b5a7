# A job under --no-kill has lost a node before the command starts.
plain
command="$(command -v ssclass) ${RUN[*]} --out out --address slurm"
job=$(sbatch --parsable --nodes 3 --no-kill --wrap "until test -e go; do sleep 1; done; $command")
log=slurm-$job.out
within 60 test -e "$log"
ip link set node2 down
scontrol update NodeName=node2 State=DOWN Reason=cut
touch go
check "the run finishes" within 120 has "$log" 'Ratio to'
show "$log"
check "on the nodes that are left" has "$log" 'Nodes at work: 2 of 2'
check "the same bytes" same plain out
