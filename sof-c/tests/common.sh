# shellcheck shell=bash
# What the scripts here and examples/c/run share. Each sets `work` to a folder for its build and logs.
# shellcheck disable=SC2154 # That variable is theirs.

repository=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
# shellcheck source=boards/jobs.sh
source "$repository/boards/jobs.sh"
# shellcheck source=boards/toolchain.sh
source "$repository/boards/toolchain.sh"

# Stops with a list of the Debian packages to install, unless all are there. Each argument is a
# package, a colon, and a command that works only with it.
need() {
  local each missing=()
  command -v cargo >/dev/null || fail "Rust 1.89 or later is missing: install it with rustup"
  for each; do
    eval "${each#*:}" >/dev/null 2>&1 || missing+=("${each%%:*}")
  done
  ((${#missing[@]} == 0)) || fail "something is missing: apt-get install ${missing[*]}"
}

# Builds the CMake project $1, with CMake's arguments after it. All builds share Cargo's work.
build() {
  cmake -S "$1" -B "$work" -Werror=dev -DSOF_CARGO_DIR="$repository/target/c/cargo" "${@:2}" >/dev/null
  cmake --build "$work" --parallel 2 >"$work/build.log"
}

# The same for a Cortex-M with the C flags $3. CMake must find from those that the Rust target is $2.
build_for_cortex_m() {
  find_compiler "$2"
  build "$1" --toolchain "$repository/examples/c/arm-none-eabi.cmake" -DCMAKE_C_FLAGS="$3" \
    -DSOF_CARGO_COMMAND="$(IFS=';' && echo "${compile[*]}")" "${@:4}"
  grep -qrF -- "--target $2 " "$work" --include build.make || fail "FAILED: CMake has not picked $2"
}

# Waits until a line of the log $2 matches the pattern $1, and prints the pattern's group.
await() {
  local deadline=$((SECONDS + 30))
  until sed -nE "s|.*$1.*|\\1|p" "$work/$2" 2>/dev/null | grep -m 1 .; do
    ((SECONDS < deadline)) || fail "FAILED: no line of $work/$2 has matched \`$1\`"
    sleep 0.1
  done
}

# Requires the text $3 to be $2, and otherwise shows how they differ. $1 says what that proves.
expect() {
  diff <(echo "$2") <(echo "$3") >&2 || fail "FAILED: $1. See $work"
  echo "ok: $1"
}
