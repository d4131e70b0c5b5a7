# A job under --no-kill loses its first node, with the head and the driver.
plain
pace 1
submit --nodes 2 --no-kill --open-mode append -- "${RUN[@]}" --out s3://bucket/out
within 300 progresses "$log"
ip link set node1 down
say "cut node1"
pace 0
is_requeued() { scontrol show job "$job" | grep -q Restarts=1; }
check "the job is requeued" within 180 is_requeued
check "the run finishes" within 400 has "$log" 'Ratio to'
show "$log"
check "the same bytes" same plain s3://bucket/out
