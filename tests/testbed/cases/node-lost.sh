# A node is cut off while all cores are busy, so no idle core can stand in.
plain
cluster
pace 3
start a node1 "${RUN[@]}" "${AT[@]}" --out out
within 300 worked node3
within 60 busy_worker node3
ip link set node3 down
say "cut node3"
check "its tasks move within 75 s" within 75 has a.log 'node3.*is lost'
pace 0
check "the run ends soon after" ends a 45 0
check "the same bytes" same plain out
