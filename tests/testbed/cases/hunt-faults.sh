# A hunt loses a worker, has another frozen, loses its driver and its head, and resumes.
ssclass "${HUNT[@]}" --out plain &>plain.log
cluster
pace 0.02
ON_RAY=("${HUNT[@]}" "${AT[@]}" --out s3://bucket/hunt)
start a node1 "${ON_RAY[@]}"
within 300 worked node2
check "a worker is killed" within 60 hit_a_worker node2 KILL
within 120 has a.log 'best so far'
check "it was still at work" test ! -e a.rc
signal node1 KILL "$(<a.pid)"
within 60 test -s a.rc

rm seen/*
start b node1 "${ON_RAY[@]}"
within 120 worked node2
kill_the_head
check "without its head it ends with 1" ends b 180 1
within 120 none_left

cluster
rm seen/*
start c node1 "${ON_RAY[@]}"
within 300 worked node3
check "a worker is frozen" within 60 hit_a_worker node3 STOP
pace 0
check "it ends beside a frozen worker" ends c 240 0
check "the same certificate" same plain s3://bucket/hunt best.json
