# Three hosts write to a shared folder, to one that only the driver sees, and to S3.
plain
ssclass release plain --out plain-release &>/dev/null
cluster
pace 0.1
check "a shared folder" drive a node1 "${RUN[@]}" "${AT[@]}" --out out
check "the same bytes" same plain out

on node1 mkdir /tmp/own
on node1 cp study.toml mine.py /tmp/own
mv mine.py mine.away
rm seen/*
OWN=(run /tmp/own/study.toml --shard-size 100 "${AT[@]}")
check "a folder and code that only the driver sees" drive b node1 "${OWN[@]}" --out /tmp/own/out
check "the same bytes" on node1 python same.py plain /tmp/own/out
for host in node2 node3; do
    check "$host worked" worked $host
    check "$host has no stray files" on $host test ! -e /tmp/own
done
check "S3" drive c node1 "${OWN[@]}" --out s3://bucket/out
check "the same bytes" same plain s3://bucket/out

mv mine.away mine.py
check "a driver on a worker's host" drive d node3 "${RUN[@]}" "${AT[@]}" --out out3
check "the same bytes" same plain out3
for place in s3://bucket /tmp/own; do
    check "release to $place" drive r node1 release $place/out --out $place/release "${AT[@]}"
    check "the same release" on node1 python same.py plain-release $place/release
    check "verify" drive v node1 verify $place/release --all --code mine.py "${AT[@]}"
done
