# The last task of an array, whose id is that of the whole array, loses its first node.
plain
pace 1
command="$(command -v ssclass) ${RUN[*]} --out out --address slurm"
script="if [ \$SLURM_ARRAY_TASK_ID = 0 ]; then sleep 900; else $command; fi"
job=$(sbatch --parsable --array 0-1 --nodes 2 --no-kill --hold --wrap "$script")
scontrol update "JobId=${job}_0" NumNodes=1-1 NumTasks=1 NumCPUs=1 ReqNodeList=node3
scontrol update "JobId=${job}_1" ReqNodeList=node1,node2
scontrol release "$job"
log=slurm-${job}_1.out
within 300 progresses "$log"
squeue
check "the other task runs" test "$(squeue -h -j "${job}_0" -o %T)" = RUNNING
ip link set node1 down
say "cut node1"
restarts() { scontrol show job "${job}_$1" | grep -q "Restarts=$2"; }
check "that task is requeued" within 180 restarts 1 1
check "the other task is left alone" restarts 0 0
