# The same, where the job may not be requeued.
pace 1
submit --nodes 3 --no-kill --no-requeue -- "${RUN[@]}" --out out
within 300 progresses "$log"
ip link set node1 down
say "cut node1"
has_ended() { ! scontrol show job "$job" | grep -q JobState=RUNNING; }
check "the job ends" within 180 has_ended
outcome
