# Sourced before a script's work: each `--some-name value` or `--some-name=value` sets $some_name,
# which must have a default. --help prints the script's head. Paths count from where it was called.
while [ $# -gt 0 ] && [[ $1 == -* ]]; do
  if [ "$1" = --help ] || [ "$1" = -h ]; then
    sed -n '2,/parse_options/{/parse_options/!p;}' "$0"
    exit 0
  fi
  [[ $1 == *=* ]] && set -- "${1%%=*}" "${1#*=}" "${@:2}"
  name=${1#--} && name=${name//-/_}
  if ! [[ $# -gt 1 && $name =~ ^[a-z_]+$ && -n ${!name+set} ]]; then
    echo "$0: unknown option, or one without a value: $1. See --help." >&2
    exit 2
  fi
  value=$2
  [ -e "$value" ] && [[ " ${path_options:-} " == *" $name "* && $value != /* ]] && value=$PWD/$value
  printf -v "$name" %s "$value"
  shift 2
done
[ $# -eq 0 ] || { echo "$0: unexpected argument $1. See --help." >&2; exit 2; }
