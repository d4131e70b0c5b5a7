# A release and its check each lose a worker, a node, the store and their driver.
RUN=(run study.toml --instances 400000)
plain
ssclass release plain --out plain-release &>/dev/null
cluster

# trouble NAME: freezes one worker, kills another, and restarts the store.
trouble() {
    check "a worker is frozen" within 60 hit_a_worker node3 STOP
    check "a worker is killed" within 60 hit_a_worker node2 KILL
    check "it was still at work" test ! -e "$1.rc"
    s3 stop
    sleep 5
    s3 start
}

RELEASE=(release plain --out s3://bucket/release)
start a node1 "${RELEASE[@]}" --address local --workers 1
within 120 python same.py s3://bucket/release s3://bucket/release UNFINISHED
signal node1 STOP "$(<a.pid)"
say "paused the first driver"
start b node2 "${RELEASE[@]}" "${AT[@]}"
within 60 has b.log 'is locked'
trouble b
check "a second release takes over and ends" ends b 300 0
signal node1 CONT "$(<a.pid)"
check "the first ends with 1" ends a 120 1
check "the same bytes" same plain-release s3://bucket/release

pace 1
rm -f seen/*
VERIFY=(verify s3://bucket/release --all --code mine.py "${AT[@]}")
start c node1 "${VERIFY[@]}"
within 120 worked node2
trouble c
ip link set node3 down
pace 0
check "the release holds" ends c 300 0

pace 1
rm -f seen/*
start d node1 "${VERIFY[@]}"
within 120 worked node2
kill_the_head
check "without its head, verify ends with 1" ends d 180 1
check "it blames the head, and not the release" has d.log '^Error: .*head'
