//! Reading a simulator's scenario, and the files that it names.

use std::io;
use std::path::Path;

use sof_sim::Scenario;

use crate::input::{invalid, read_text};

/// Reads the scenario at `path`, or on standard input for `-`, with the `settings` that
/// [override](Scenario::parse_with) it. The files that it names are looked for from its folder.
pub fn load(path: impl AsRef<Path>, settings: &[&str]) -> io::Result<Scenario> {
    // With a folder before it, a file called `-` is a file.
    let folder = Path::new(".").join(path.as_ref().parent().unwrap_or(Path::new("")));
    Scenario::parse_with(&read_text(path.as_ref())?, settings, |name| read_text(&folder.join(name)))
        .map_err(invalid)
}
