# What the cases share. scripts/testbed runs them.
set -u
: "${BED:?run this with scripts/testbed}" "${CHECKOUT:?}"
cp "$CHECKOUT"/tests/testbed/data/*.* "$SHARED"
cd "$SHARED"
mkdir seen
RUN=(run study.toml --shard-size 100)
HUNT=(hunt --strategy mine.py:paced --against rr2 --n 4 --evaluations 400000 --seed 3)
AT=(--address node1:6379)
status=0
trap 'exit $status' EXIT

# Checks

say() { echo "## [${SECONDS}s] $*"; }

# check DESCRIPTION COMMAND...
check() {
    if "${@:2}"; then
        say "ok: $1"
    else
        say "WRONG: $1"
        status=1
    fi
}

# within SECONDS COMMAND...  Whether the command succeeds in that time.
within() {
    local end=$((SECONDS + $1))
    until "${@:2}" &>/dev/null; do
        ((SECONDS < end)) || return 1
        sleep 0.5
    done
}

has() { grep -qiE "$2" "$1"; }
lacks() { ! has "$@"; }
show() { sed "s/^/   $1| /" "$1"; }
is_short() { (($(grep -cvE '^ *[0-9]+%' "$1") <= $2)); } # apart from the progress lines
shards() { (($(find "$1" -name '*.parquet' | wc -l) >= $2)); }
progresses() { has "$1" '^ *[1-9][0-9]%'; }

# Whether two folders, on a disk or in S3, hold the same files with the same bytes.
same() { python same.py "$@"; }

# The strategy mine.py:paced

pace() { echo "$1" >pace.new && mv pace.new pace; }
worked() { compgen -G "seen/$1.*" >/dev/null; }

# Ordinary commands

# One host's run, in $SHARED/plain.
plain() {
    ssclass "${RUN[@]}" --out plain --no-summary &>plain.log && return
    show plain.log
    status=2
    exit
}

# start NAME HOST ARGUMENT...  Runs ssclass, which gives NAME.log, NAME.pid and at its end NAME.rc.
start() {
    rm -f "$1.rc"
    {
        on "$2" bash -c 'ssclass "$@" & echo $! >$0.pid; wait $!' "$1" "${@:3}" &>"$1.log"
        echo $? >"$1.rc"
    } &
}

signal() { on "$1" bash -c "kill -$2 $3"; }
gave() { [[ $(cat "$1.rc" 2>/dev/null) == "$2" ]]; }

# ends NAME SECONDS STATUS
ends() {
    within "$2" test -s "$1.rc" && say "$1 exited $(<"$1.rc")"
    show "$1.log"
    gave "$1" "$3" && lacks "$1.log" 'Traceback|StackTrace'
}

drive() {
    start "$@"
    ends "$1" 300 0
}

# A cluster, with one core on each host

node() {
    : >"$1.log"
    on "$1" ssclass node "${@:2}" &>>"$1.log" &
}

is_up() { has "$1.log" 'Ray runtime started'; }

cluster() {
    export RAY_AUTH_MODE=token RAY_AUTH_TOKEN=$(od -An -N16 -tx1 /dev/urandom | tr -d ' ')
    node node1 --head --workers 1
    node node2 "${AT[@]}" --workers 1
    node node3 "${AT[@]}" --workers 1
    for host in node{1..3}; do
        within 300 is_up $host && continue
        show $host.log
        status=2
        exit
    done
    say "the cluster is up"
}

# The worker process on a host that has a task at present.
busy_worker() { on "$1" pgrep -f '^ray::ssclass_task' | head -n 1 | grep .; }

# hit_a_worker HOST SIGNAL  Fails if none of the host's workers has a task.
hit_a_worker() {
    local worker
    worker=$(busy_worker "$1") && signal "$1" "$2" "$worker"
}

kill_the_head() {
    signal node1 KILL "$(on node1 ss -Hltnp 'sport = 6379' | grep -oP 'pid=\K\d+' | head -n 1)"
    say "killed the head"
}

left() {
    for host in node{1..3}; do
        on $host ps -eo pid,stat,args | grep -E 'ray|ssclass' | grep -v ' Z' | cut -c1-150
    done
}

none_left() { [[ -z $(left) ]]; }

no_litter() {
    for host in node{1..3}; do
        ! on $host ls /tmp | grep -E '^(ray|ssc)' || return 1
    done
}

# Slurm

# submit SBATCH-OPTION... -- ARGUMENT...  Sets $job and $log.
submit() {
    local options=()
    while [[ $1 != -- ]]; do
        options+=("$1")
        shift
    done
    job=$(sbatch --parsable "${options[@]}" --wrap "$(command -v ssclass) ${*:2} --address slurm")
    log=slurm-$job.out
}

gone() { [[ -z $(squeue -h -j "$job") ]]; }
outcome() { scontrol show job "$job" | grep -oE '(JobState|ExitCode)=\S+' | xargs; }

# job_ends SECONDS STATE STATUS
job_ends() {
    within "$1" gone
    show "$log"
    outcome
    [[ $(outcome) == "JobState=$2 ExitCode=$3"* ]] && lacks "$log" 'Traceback|StackTrace'
}
