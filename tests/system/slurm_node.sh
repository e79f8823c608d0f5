#!/usr/bin/env bash
# Run a command on a SLURM cluster of one node: slurm_node.sh FOLDER COMMAND…
# Start it in namespaces of its own. No network then reaches the daemons, and they end with it.
set -euo pipefail
home=$1
shift
mkdir -p "$home"/{state,spool}
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # SLURM resolves no name on a host that has only 127.0.0.1
mount -t tmpfs tmpfs /run
mkdir /run/munge
mungekey --create --keyfile /run/munge/key
munged --force --key-file /run/munge/key --log-file "$home/munge.log" --seed-file /run/munge/seed

export SLURM_CONF=$home/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldLogFile=$home/slurmctld.log
SlurmdLogFile=$home/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=short Nodes=localhost Default=YES State=UP
CONF
slurmctld
slurmd -N localhost
for _ in $(seq 300); do
    [[ $(sinfo --noheader --format %t) == idle ]] && break
    sleep 0.1
done
"$@"
