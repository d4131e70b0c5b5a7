# Every worker on one node crashes, so that node is always idle.
plain
cluster
pace 0.3
touch crash.node3
check "the run ends" drive a node1 "${RUN[@]}" "${AT[@]}" --out out
check "node3 is named" has a.log 'node3.*is avoided'
check "no other node is" lacks a.log 'node[12].*is avoided'
check "the same bytes" same plain out
