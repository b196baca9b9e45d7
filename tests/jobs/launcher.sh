#!/usr/bin/env bash
# Called as Kaldi's launchers are, and as careless with quoting. It notes each job in $LAUNCHED,
# and fails the jobs whose log matches $FAIL: always, or with $ONCE only the first time.
while [[ $1 != JOB=* ]]; do shift; done
range=${1#JOB=} pattern=$2
shift 2
pids=()
for job in $(seq "${range%:*}" "${range#*:}"); do
  log=${pattern//JOB/$job} command="${*//JOB/$job}"
  if [[ -n ${FAIL:-} && $log == $FAIL ]] && ! { [ -n "${ONCE:-}" ] && grep -qF "${log##*/}" "$LAUNCHED"; }; then
    command="echo the node is down; false"
  fi
  echo "${log##*/}" >> "$LAUNCHED"
  bash -c "($command) > $log 2>&1" &
  pids+=($!)
done
status=0
for pid in "${pids[@]}"; do wait "$pid" || status=1; done
exit $status
