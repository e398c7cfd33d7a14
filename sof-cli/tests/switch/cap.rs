//! Running `sof` with little memory and time.

use std::process::Command;

/// `sof` with its heap capped at so many bytes, and with a minute of processor time.
pub fn command(heap: usize) -> Command {
    let script = format!(r#"ulimit -d {} && ulimit -t 60 && exec "$@""#, heap >> 10);
    let mut command = Command::new("sh");
    command.args(["-c", &script, "sh", env!("CARGO_BIN_EXE_sof")]);
    command
}
