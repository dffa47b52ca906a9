#!/bin/bash
# Run a command beside a throwaway one-node SLURM, as root on Debian:
#   cluster/with-slurm.sh qrsscale run ARCHIVE --out RUN --cluster FILE
# All of it runs in namespaces of its own: loopback is its only network, and no daemon outlives it.
set -euo pipefail

if [[ $$ != 1 ]]; then
    [[ $# -gt 0 ]] || { echo "usage: $0 COMMAND..." >&2; exit 2; }
    if ! hash slurmctld slurmd sbatch munged ip 2>/dev/null; then
        apt-get update -qq
        apt-get install -y -qq --no-install-recommends slurmctld slurmd slurm-client munge iproute2
    fi >&2
    home=$(mktemp -d)
    trap 'rm -rf "$home"' EXIT
    unshare --net --uts --pid --mount-proc --kill-child bash "$0" "$home" "$@"
    exit
fi

home=$1
shift
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # SLURM resolves no name on a host that has only 127.0.0.1

export SLURM_CONF=$home/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=trial
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$home/munge.socket
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
SlurmctldLogFile=$home/slurmctld.log
SlurmdLogFile=$home/slurmd.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MailProg=/bin/true
# The node claims more than it has, so that several jobs run at once.
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=64 RealMemory=256000
PartitionName=compute Nodes=localhost Default=YES MaxTime=INFINITE
CONF

mungekey --create --keyfile="$home/munge.key"
munged --force --key-file="$home/munge.key" --socket="$home/munge.socket" \
    --pid-file="$home/munge.pid" --log-file="$home/munge.log" --seed-file="$home/munge.seed" \
    2>"$home/munged.log"
slurmctld
slurmd

for _ in $(seq 60); do
    if [[ $(sinfo --noheader --format=%t) == idle ]]; then
        "$@"
        exit
    fi
    sleep 1
done
tail "$home"/*.log >&2
exit 1
