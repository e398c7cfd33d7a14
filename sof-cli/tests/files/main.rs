//! The commands that read files, run as a user runs them.

mod air;
#[cfg(target_os = "linux")]
#[path = "../switch/cap.rs"]
mod cap;
mod captures;
mod compact;
mod decode;
mod dissector;
mod encode;
#[cfg(unix)]
mod images;
#[cfg(target_os = "linux")]
mod limits;
mod other_versions;
mod pasted;
mod replay;
mod sensor;
mod sixlowpan;
mod usage;
mod wireshark;

use std::io::{Seek, Write};
use std::process::Command;

/// A hello, a flow-mod for readings over 30, and a barrier request, at offsets 0, 8 and 104.
const STREAM: &str = "
    04 00 0008 00000001
    04 0e 0060 00000002 0000000000000000 0000000000000000 00 00 003c 0000 001e
       ffffffff ffffffff ffffffff 0000 0000
       0001 0019 80000a02 0808 ffff040b 0002534f 0030 54 0000001e 00000000000000
       0004 0010 00000000 0012 0008 00000000
    04 14 0008 00000003";

fn hex(text: &str) -> Vec<u8> {
    let digits: String = text.split_whitespace().collect();
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    (0..digits.len()).step_by(2).map(byte).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

struct Run {
    status: i32,
    bytes: Vec<u8>,
    text: String,
    errors: String,
}

impl Run {
    fn succeeded(self) -> Self {
        assert_eq!(self.status, 0, "{}", self.errors);
        self
    }

    fn json(&self) -> Vec<serde_json::Value> {
        self.text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

fn with_stdin(program: &str, arguments: &[&str], input: impl AsRef<[u8]>) -> Command {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input.as_ref()).unwrap();
    file.rewind().unwrap();
    let mut command = Command::new(program);
    command.args(arguments).stdin(file);
    command
}

fn run(program: &str, arguments: &[&str], input: impl AsRef<[u8]>) -> Run {
    let output = with_stdin(program, arguments, input).output();
    let output = output.unwrap_or_else(|error| panic!("{program}: {error}"));
    Run {
        status: output.status.code().unwrap(),
        text: String::from_utf8_lossy(&output.stdout).into_owned(),
        bytes: output.stdout,
        errors: String::from_utf8(output.stderr).unwrap(),
    }
}

const SOF: &str = env!("CARGO_BIN_EXE_sof");

fn sof(arguments: &str, input: impl AsRef<[u8]>) -> Run {
    run(SOF, &arguments.split_whitespace().collect::<Vec<_>>(), input)
}
