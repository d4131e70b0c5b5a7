# A driver is paused, another takes its folder over after an edit, and the first wakes.
mkdir edited
cp study.toml edited
sed 's|(costs / probs)|(costs * probs)|' mine.py >edited/mine.py
EDITED=(run edited/study.toml --shard-size 100)
HERE=(--address local --workers 2)

pace 1
start a node1 "${RUN[@]}" "${HERE[@]}" --out s3://bucket/out
within 300 progresses a.log
signal node1 STOP "$(<a.pid)"
say "paused the first driver"
pace 0
check "the second finishes" drive b node2 "${EDITED[@]}" "${HERE[@]}" --out s3://bucket/out --redo mine.py:paced
signal node1 CONT "$(<a.pid)"
check "the first ends with 1" ends a 180 1
check "it says that it lost the folder" has a.log 'taken over'
check "the run is still complete" ssclass status s3://bucket/out

RUN=("${EDITED[@]}")
plain
ssclass release plain --out plain-release &>/dev/null
ssclass release s3://bucket/out --out release &>/dev/null
check "its release is that of a plain run" same plain-release release
