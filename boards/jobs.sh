# shellcheck shell=bash
# What the scripts share that run firmware beside the real gateway.

fail() {
  echo "$*" >&2
  exit 1
}

# Sets `sof` to the program that SOF names, or else to one built from this repository.
find_sof() {
  if [ -z "${SOF:-}" ]; then
    SOF=$(realpath "$(dirname "${BASH_SOURCE[0]}")/..")/target/debug/sof
    (cd "${SOF%/target/*}" && cargo build --package sof-cli --target-dir target)
  fi
  sof=$(command -v "$SOF") || fail "$SOF was not found"
  sof=$(realpath "$sof")
}

# Ends the script's background jobs, and waits for them.
stop_jobs() {
  local job
  for job in $(jobs -p); do kill "$job" 2>/dev/null || true; done
  wait
}
