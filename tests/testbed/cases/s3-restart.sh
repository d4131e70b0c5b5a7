# The store is killed during a run, and started 15 s later.
plain
cluster
pace 1
start a node1 "${RUN[@]}" "${AT[@]}" --out s3://bucket/out
within 300 progresses a.log
s3 stop
sleep 15
s3 start
pace 0.1
check "the run ends" ends a 180 0
check "the same bytes" same plain s3://bucket/out
