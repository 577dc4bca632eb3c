#!/bin/bash
# Runs a job in as many allocations as it needs:
#
#     sbatch jobs/requeue.slurm jobs/cluster.toml [--set KEY=VALUE]... [--fresh]
#
# hpcbold stops with a checkpoint and status 75 at Slurm's signal, or shortly before the time
# limit. The script then puts itself back in the queue, as it does after the loss of a node.
# In a job array, %a in any argument stands for the number of the task:
#
#     sbatch --array=1-8 jobs/requeue.slurm scan-%a.toml
#SBATCH --job-name=hpcbold
#SBATCH --ntasks=128
#SBATCH --time=04:00:00
#SBATCH --mem-per-cpu=1G
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# Load the site's MPI and the Python environment here. If the home folder is read-only on the
# compute nodes, also set HPCBOLD_CACHE to a folder for the compiled kernels.

job=$SLURM_JOB_ID
arguments=("$@")
if [ -n "${SLURM_ARRAY_TASK_ID:-}" ]; then
    # One task has the array's own number as SLURM_JOB_ID, which would requeue them all.
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    arguments=("${arguments[@]//%a/$SLURM_ARRAY_TASK_ID}")
fi

# `srun --mpi=list` shows the choices: pmi2 suits MPICH and its relatives, and pmix Open MPI.
# With a site's KillOnBadExit=1, the first rank to exit with 75 would have the others killed, and
# their status would hide it. --wait still ends the ranks that a crashed one leaves waiting.
patience=${SLURM_WAIT:-60}
srun --mpi="${SLURM_MPI_TYPE:-pmi2}" --kill-on-bad-exit=0 --wait="$patience" \
    hpcbold run "${arguments[@]}"
status=$?

case $status in
    0 | 2) exit "$status" ;;
    75) ;;
    *)
        # MPI can miss a node minutes before Slurm does. If all nodes answer, the run has failed.
        timeout --kill-after=5 "$patience" srun --mpi=none true && exit "$status"
        echo "a node of this job does not answer" >&2
        ;;
esac
# scancel reaches the ranks before this script, and a requeue would revive the cancelled job.
state=$(squeue --noheader --states=all --jobs="$job" --format=%T | head -n 1)
if [ "${state:-RUNNING}" = RUNNING ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "${MAX_RESTARTS:-100}" ]
then
    scontrol requeue "$job"
fi
exit "$status"
