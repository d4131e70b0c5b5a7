# The store is away for three minutes, for all hosts alike.
plain
cluster
pace 1
start a node1 "${RUN[@]}" "${AT[@]}" --out s3://bucket/out
within 300 progresses a.log
s3 stop
say "killed the store"
sleep 180
s3 start
say "started the store"
pace 0.3
sleep 25
rm -f seen/*
check "the run ends" ends a 180 0
check "no node is avoided" lacks a.log 'is avoided'
for host in node{1..3}; do
    check "$host works afterwards" worked $host
done
check "the same bytes" same plain s3://bucket/out
