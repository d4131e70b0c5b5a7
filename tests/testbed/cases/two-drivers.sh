# Two drivers start on one folder at the same moment: on a disk, and in S3.
plain
cluster
for out in out s3://bucket/out; do
    pace 1
    start a node1 "${RUN[@]}" "${AT[@]}" --out $out
    start b node2 "${RUN[@]}" "${AT[@]}" --out $out
    within 300 bash -c '[[ -s a.rc || -s b.rc ]]'
    pace 0
    within 180 bash -c '[[ -s a.rc && -s b.rc ]]'
    show a.log
    show b.log
    check "one finishes and one is refused" test "$(sort a.rc b.rc | xargs)" = "0 2"
    check "the same bytes" same plain $out
done
