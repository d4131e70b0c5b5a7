# The head is killed during a run. Then a new cluster gets the same command.
plain
cluster
pace 1
start a node1 "${RUN[@]}" "${AT[@]}" --out out
within 300 shards out 6
kill_the_head
check "the driver ends with 1" ends a 180 1
check "it says that the head is lost, and what to do" has a.log '^Error: .*head.*same command'
check "the nodes end" within 120 none_left
show node1.log
show node2.log
cluster
pace 0
check "the same command resumes" drive b node1 "${RUN[@]}" "${AT[@]}" --out out
check "the same bytes" same plain out
