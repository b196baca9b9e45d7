# Sourced before a script's work: each `--some-name value` or `--some-name=value` sets $some_name,
# which must have a default. --help prints the script's head. Paths count from where it was called,
# and those of $path_options must exist.
work_dir=
replace=false
min_success=0.95
given_options=

usage_error() { echo "$0: $*" >&2; exit 2; }

while [ $# -gt 0 ] && [[ $1 == -* ]]; do
  if [ "$1" = --help ] || [ "$1" = -h ]; then
    sed -n '2,/parse_options/{/parse_options/!p;}' "$0"
    echo "work_dir=      # The folder for data/, exp/ and RESULTS. Default: the recipe's own."
    echo "replace=false  # true lets stage 0 move the results of other inputs to a backup."
    echo "min_success=0.95  # Training stops if a smaller share of the utterances can be used."
    exit 0
  fi
  [[ $1 == *=* ]] && set -- "${1%%=*}" "${1#*=}" "${@:2}"
  name=${1#--} && name=${name//-/_}
  [[ $# -gt 1 && $name =~ ^[a-z_]+$ && -n ${!name+set} ]] ||
    usage_error "unknown option, or one without a value: $1. See --help."
  value=$2
  if [[ -n $value && " ${path_options:-} work_dir " == *" $name "* ]]; then
    [[ $value == /* ]] || value=$PWD/$value
    [ -e "$value" ] || [ "$name" = work_dir ] || usage_error "$1 $value does not exist. Check the path."
    [ ! -d "$value" ] || value=$(cd "$value" && pwd)
  fi
  printf -v "$name" %s "$value"
  given_options+=" $name "
  shift 2
done
[ $# -eq 0 ] || usage_error "unexpected argument $1. See --help."
[[ $stage =~ ^-?[0-9]+$ ]] || usage_error "--stage takes a whole number, not $stage."
[[ $replace =~ ^(true|false)$ ]] || usage_error "--replace takes true or false, not $replace."
