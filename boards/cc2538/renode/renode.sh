# shellcheck shell=bash
# Runs boards under Renode. A script sources this file from boards/cc2538, and sets `work` to an
# empty folder, in which these files appear:
#
#   N.log        what board N has sent on its UART
#   monitor      a pipe that takes commands for Renode's monitor
#   renode.log   Renode's output

# shellcheck source=boards/jobs.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../jobs.sh"

# Sets the array `renode` to the command that starts Renode.
find_renode() {
  local program prefix
  program=$(command -v "${RENODE:-renode}") || fail "${RENODE:-renode} was not found. Install Renode 1.16, as with
    micromamba create --prefix ~/renode --channel conda-forge renode-cli=1.16
and put its bin/renode on PATH, or name it in the variable RENODE."
  renode=("$(realpath "$program")")
  prefix=${renode[0]%/bin/*}
  # conda-forge's launcher needs the variables that activating its environment would set.
  [ ! -d "$prefix/lib/dotnet" ] ||
    renode=(env CONDA_PREFIX="$prefix" DOTNET_ROOT="$prefix/lib/dotnet" DOTNET_LTTNG=0 "${renode[@]}")
  # With its monitor on standard input Renode opens no port, and in a namespace it could reach none.
  ! unshare --map-root-user --net true 2>/dev/null || renode=(unshare --map-root-user --net "${renode[@]}")
}

# Prints the commands that make an empty medium, on which a radio reaches 15 m.
#
# Frames cross between machines once in each quantum. A longer one runs faster, but two must fit in
# the 864 µs for which a sender awaits an acknowledgement.
medium() {
  cat <<END
logLevel 3
emulation CreateIEEE802_15_4Medium "air"
air SetRangeWirelessFunction 15
emulation SetGlobalQuantum "0.0004"
END
}

# Prints the commands that make board $1, with the program $2 and the identity in the file $3.
# Boards with consecutive numbers are 10 m apart.
board() {
  cat <<END
mach create "$1"
\$x = $((10 * $1))
\$elf = "$PWD/target/thumbv7m-none-eabi/release/$2"
\$identity = "$3"
\$console = "${work:?}/$1.log"
\$flash = "$work/$1.flash"
include "$PWD/renode/board.resc"
END
}

# Starts Renode in the background on the commands in $work/boards.resc, and sets `renode_pid`.
start_renode() {
  echo start >>"$work/boards.resc"
  mkfifo "$work/monitor"
  : >"$work/renode.log"
  "${renode[@]}" --console --disable-gui --plain --config "$work/renode.config" "$work/boards.resc" \
    <>"$work/monitor" >>"$work/renode.log" 2>&1 &
  renode_pid=$!
  until grep -q 'Starting emulation' "$work/renode.log"; do
    if ! kill -0 $renode_pid 2>/dev/null || grep -qE 'There was an error|^Could not (tokenize|parse)|No such' "$work/renode.log"; then
      fail "Renode did not start: $(cat "$work/renode.log")"
    fi
    sleep 0.2
  done
}
