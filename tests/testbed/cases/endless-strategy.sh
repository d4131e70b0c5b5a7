# A user's strategy loops for ever on a few instances.
cluster
sed 's/paced/loops/' study.toml >loops.toml
LOOPS=(run loops.toml --shard-size 100 "${AT[@]}" --out out)
start a node1 "${LOOPS[@]}"
check "it names the function and the line" within 240 has a.log 'Still waiting.*loops.*at line'
done=$(($(find out -name '*.parquet' | wc -l) * 100))
check "the progress line is true" has <(tr -d , <a.log) " $done/6000 instances"
signal node1 TERM "$(<a.pid)"
check "SIGTERM ends it with 130" ends a 60 130

start b node1 "${LOOPS[@]}" --timeout 5
check "a timeout ends it with 1" ends b 120 1
check "it names the function and the line" has b.log 'loops was stopped.*at line'
check "it names the instance" has b.log 'The instance: ssclass show'
check "finished shards are kept" shards out $((done / 100))
check "the cluster can be used again" drive c node1 "${RUN[@]}" "${AT[@]}" --out next
check "no call is left running" bash -c '! pgrep -f "[t]ime_limit import serve"'
