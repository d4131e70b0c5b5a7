# A worker's link is cut for 10 s, and then for over a minute.
plain
cluster
pace 2
start a node1 "${RUN[@]}" "${AT[@]}" --out s3://bucket/out
within 300 worked node3
ip link set node3 down
sleep 10
ip link set node3 up
rm seen/*
check "node3 works after a short cut" within 60 worked node3

ip link set node3 down
say "cut node3"
pace 0.2
check "the run ends while the link is cut" ends a 180 0
check "the same bytes" same plain s3://bucket/out
sleep 80 # until the head has given node3 up
ip link set node3 up
say "mended node3"
has_rejoined() { (($(grep -c 'Ray runtime started' node3.log) > 1)); }
check "node3 rejoins" within 120 has_rejoined
show node3.log
check "it shows no trace of Ray's" is_short node3.log 4
rm seen/*
pace 0.3
check "another run" drive b node1 "${RUN[@]}" "${AT[@]}" --out next
check "node3 is used again" worked node3
