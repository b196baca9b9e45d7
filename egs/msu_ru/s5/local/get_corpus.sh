#!/usr/bin/env bash
# Get Debian's festvox-ru (about 200 MB) without being root, and print the folder that it is in.
set -uo pipefail
target=$PWD/downloads/festvox-ru

download() {
  command -v apt-get > /dev/null && command -v dpkg-deb > /dev/null || return 1
  mkdir -p "$scratch"/{lists/partial,cache} && cd "$scratch" || return 1
  echo "Downloading Debian's festvox-ru."
  # Where the package lists were never fetched, apt gets a list folder of its own.
  local own=(-o "Dir::State::Lists=$PWD/lists" -o "Dir::Cache=$PWD/cache" -o Debug::NoLocking=true)
  apt-get download festvox-ru 2> /dev/null ||
    { apt-get "${own[@]}" update && apt-get "${own[@]}" download festvox-ru; } || return 1
  dpkg-deb -x festvox-ru_*.deb files && mv files "$target"
}

if [ ! -e "$target" ] && mkdir -p downloads && scratch=$(mktemp -d "$target.XXXXXX"); then
  trap 'rm -rf "$scratch"' EXIT
  (download) >&2
fi
if [ ! -d "$target" ]; then
  cat >&2 <<MESSAGE
Could not get the corpus with apt-get. It is Debian's package festvox-ru
(https://packages.debian.org/festvox-ru): unpack it, and run again with --corpus FOLDER.
MESSAGE
  exit 1
fi
echo "$target"
