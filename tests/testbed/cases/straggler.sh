# One worker process is frozen, while two hosts are idle.
plain
cluster
pace 0.5
start a node1 "${RUN[@]}" "${AT[@]}" --out out
within 300 worked node3
within 60 busy_worker node3
worker=$(ls seen | grep node3 | tail -n 1)
signal node3 STOP "${worker#*.}"
say "froze $worker"
pace 0
check "the run ends by itself" ends a 120 0
check "it says that a task was started again" has a.log 'also started'
signal node3 CONT "${worker#*.}" 2>/dev/null
sleep 5
check "the same bytes, also once it has thawed" same plain out
