# Jobs with variables that srun reads as options, a heterogeneous job, and an array.
plain
pace 0.1
SLURM_LABELIO=1 SLURM_EXACT=1 SLURM_STDINMODE=none submit --nodes 2 -- "${RUN[@]}" --out out
check "srun's variables do no harm" job_ends 200 COMPLETED 0
check "both nodes joined" has "$log" 'Nodes at work: 2 of 2'
check "the same bytes" same plain out

cat >parts.sbatch <<END
#!/usr/bin/env bash
#SBATCH --nodes 1 --exclusive --output parts.log
#SBATCH hetjob
#SBATCH --nodes 2 --exclusive
$(command -v ssclass) ${RUN[*]} --out parts --address slurm
END
rm -f seen/*
pace 0.3
sbatch parts.sbatch
check "a heterogeneous job finishes" within 300 has parts.log 'Ratio to'
show parts.log
check "all its parts joined" has parts.log 'Nodes at work: 3 of 3. Cores: 6'
for host in node{1..3}; do
    check "$host worked" worked $host
done
check "the same bytes" same plain parts
check "no process is left" within 30 none_left
