#!/bin/bash
# Pretraining under SLURM. After pre-emption or the time limit it goes on from its last state.
#   sbatch [--nodes 2 ...] pretrain/slurm.sh STORE --config pretrain/large.yaml --out encoder
# Submit it with the environment active. Every node must see STORE and the folder around --out.
# If the nodes cannot connect, export GLOO_SOCKET_IFNAME and NCCL_SOCKET_IFNAME with the name of the
# network interface that joins them, such as ib0. By default gloo goes by the host's name.
#SBATCH --job-name=ssl-eeg
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=6
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@300
#SBATCH --open-mode=append
set -u

out_of_time=false
# Five minutes before the limit: have the tasks save and stop. This signal spares the script.
trap 'out_of_time=true; scancel --signal=TERM "$SLURM_JOB_ID"' USR1
# On pre-emption SLURM signals the tasks and requeues the job by itself. Let them finish saving.
trap : TERM

srun --kill-on-bad-exit=1 ssl-eeg pretrain "$@" --resume \
    --nodes "$SLURM_JOB_NUM_NODES" --devices "$SLURM_NTASKS_PER_NODE" &
step=$!
# A trapped signal ends `wait` early.
while kill -0 "$step" 2>/dev/null; do wait "$step"; done
wait "$step"
status=$?

if $out_of_time && ((status != 0)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
