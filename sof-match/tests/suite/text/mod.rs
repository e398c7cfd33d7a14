//! The text syntax.

mod aggregation;
mod errors;
mod every_type;
mod files;
mod meters;
mod printing;
mod round_trip;
mod spellings;

use sof_match::text::{FlowFile, SyntaxError, Text};
use sof_wire::openflow::{Message, TableChange};

/// Reads a whole file, and gives what `describe` makes of each flow or group.
pub fn read_with(
    text: &str,
    describe: impl Fn(TableChange) -> String,
) -> Result<Vec<String>, SyntaxError> {
    let (mut file, mut buffer) = (FlowFile::new(text), vec![0; Message::MAX_LEN]);
    std::iter::from_fn(|| Some(file.next_change(&mut buffer)?.map(&describe))).collect()
}

/// Reads a whole file and prints it again.
fn reprint(text: &str) -> Result<String, SyntaxError> {
    read_with(text, |change| Text(change).to_string()).map(|lines| lines.join("\n"))
}
