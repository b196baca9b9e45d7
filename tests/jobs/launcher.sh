#!/usr/bin/env bash
# Called as Kaldi's launchers are, and as careless with quoting. It notes each job in $LAUNCHED, and fails the jobs
# whose log matches $FAIL. With $ONE_SLOT, a job starts only when the one before it has ended.
while [[ $1 != JOB=* ]]; do shift; done
range=${1#JOB=} pattern=$2
shift 2
pids=()
for job in $(seq "${range%:*}" "${range#*:}"); do
  log=${pattern//JOB/$job} command="${*//JOB/$job}"
  if [[ -n ${FAIL:-} && $log == $FAIL ]]; then
    command="echo the node is down; false"
  fi
  echo "${log##*/}" >> "$LAUNCHED"
  bash -c "($command) > $log 2>&1" &
  pids+=($!)
  [ -z "${ONE_SLOT:-}" ] || wait
done
status=0
for pid in "${pids[@]}"; do wait "$pid" || status=1; done
exit $status
