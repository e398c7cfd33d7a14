//! The Mininet switch class in `examples/mininet`, run by Mininet's own `mn`.

use std::io::Write;
use std::process::{Command, Stdio};

/// Runs `mn` with these options and `input` at its prompt, and returns all that it prints.
///
/// After an error, `mn` kills processes by name and clears `/tmp`, and it always raises the
/// machine's limits. So it gets its own processes, network and folders, and cannot write settings.
fn mn(options: &str, input: &str) -> String {
    const SCRIPT: &str = r#"
        set -e
        ip link set lo up
        mount --bind -o ro /proc/sys /proc/sys
        mount -t tmpfs none /run
        mkdir /run/openvswitch
        touch /run/sof
        mount --bind "$1" /run/sof
        cp "$2" /run/custom.py
        mount -t tmpfs none /tmp
        cd /tmp
        HOME=/tmp TMPDIR=/tmp exec timeout 100 mn --custom /run/custom.py --switch sof,command=/run/sof $3 2>&1"#;
    let custom = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/mininet/sof_switch.py");
    let mut command = Command::new("unshare");
    command.args(["--net", "--pid", "--mount-proc", "--kill-child", "sh", "-c", SCRIPT, "sh"]);
    command.args([env!("CARGO_BIN_EXE_sof"), custom, options]);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap()
}

#[test]
#[ignore = "needs root, Mininet, ovs-testcontroller, iproute2 and ping"]
fn every_host_of_a_tree_reaches_every_other_under_a_stock_controller() {
    let printed = mn("--topo tree,2 --controller ovsc --test pingall", "");
    assert!(printed.contains(" 0% dropped (12/12 received)"), "{printed}");
}

#[test]
#[ignore = "needs root, Mininet, iproute2 and ping"]
fn dpctl_programs_a_switch_that_has_no_controller() {
    let input = "h1 ping -c 1 -W 1 h2\ndpctl add-flow actions=normal\npingall\ndpctl dump-flows\n";
    let printed = mn("--controller none", input);
    for expected in ["100% packet loss", " 0% dropped (2/2 received)", "actions=output:normal"] {
        assert!(printed.contains(expected), "no {expected:?} in {printed}");
    }
}
