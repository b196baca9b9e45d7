#!/usr/bin/env bash
# A one-node Slurm on loopback, for tests. It needs root, and Debian's slurmctld, slurmd, slurm-client and munge.
# It has a key, ports and files of its own, so a Slurm that is already installed is left alone.
# Usage: tools/slurm.sh start DIR; export SLURM_CONF=DIR/slurm.conf; ...; tools/slurm.sh stop DIR
set -euo pipefail
[ $# -eq 2 ] && [[ $1 == start || $1 == stop ]] || { echo "Usage: $0 start|stop DIR" >&2; exit 2; }
mkdir -p "$2"
dir=$(cd "$2" && pwd)
export SLURM_CONF=$dir/slurm.conf

stop() {
  [ ! -f "$dir/slurmctld.pid" ] || timeout 10 scancel --user "$(id -un)" || true
  for daemon in slurmd slurmctld munged; do
    pid=$(cat "$dir/$daemon.pid" 2> /dev/null) || continue
    if [ "$(cat "/proc/$pid/comm" 2> /dev/null)" = $daemon ]; then
      kill "$pid"
      timeout 10 tail --pid "$pid" --sleep-interval 0.1 -f /dev/null || kill -9 "$pid" || true
    fi
    rm -f "$dir/$daemon.pid"
  done
}

# The daemons listen on the address of the host's name. In a namespace of their own that name is localhost.
on_loopback() { unshare --uts sh -c 'hostname localhost && exec "$@"' sh "$@" < /dev/null >> "$dir/daemons.log" 2>&1; }

stop
[ "$1" = start ] || exit 0
trap 'tail -n 5 "$dir"/*.log >&2; stop' ERR
mkdir -p "$dir/state" "$dir/spool"
(umask 077; head -c 128 /dev/urandom > "$dir/munge.key")
port=$((20000 + RANDOM % 10000))
cat > "$SLURM_CONF" << END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthInfo=socket=$dir/munge.socket
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0
SlurmdParameters=config_overrides
KillWait=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4096
PartitionName=test Nodes=localhost Default=YES MaxTime=INFINITE
END
munged --force --key-file "$dir/munge.key" --socket "$dir/munge.socket" --pid-file "$dir/munged.pid" \
  --log-file "$dir/munged.log" --seed-file "$dir/munged.seed" 2>> "$dir/daemons.log"
on_loopback slurmctld -c
on_loopback slurmd
timeout 60 sh -c 'until [ "$(sinfo --noheader --format %t 2> /dev/null)" = idle ]; do sleep 0.2; done'
