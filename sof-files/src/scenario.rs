//! Reading a simulator's scenario, and the files that it names.

use std::io;
use std::path::Path;

use sof_sim::Scenario;

use crate::input::{Input, Lines, invalid};

/// Reads the scenario at `path`, or from standard input if `path` is `-`, and applies the
/// `settings` that [override](Scenario::parse_with) its values. Relative paths in the scenario are
/// resolved from the scenario's folder.
///
/// A simulation that Cooja saved stands for a scenario of ten minutes with that layout.
pub fn load(path: impl AsRef<Path>, settings: &[&str]) -> io::Result<Scenario> {
    // Start with `./`, so that a file named `-` in the scenario does not mean standard input.
    let folder = Path::new(".").join(path.as_ref().parent().unwrap_or(Path::new("")));
    let text = read_start(path.as_ref())?;
    if text.trim_start().starts_with('<') {
        let scenario = "version = 1\nduration = '10min'\nlayout.cooja.file = 'Cooja'";
        return Scenario::parse_with(scenario, settings, |_| Ok(text.as_bytes())).map_err(
            |error| {
                // The scenario's lines are not the user's.
                invalid(
                    error.to_string().trim_start_matches("line 3: ").trim_start_matches("Cooja: "),
                )
            },
        );
    }
    Scenario::parse_with(&text, settings, |name| {
        Ok(Lines::new(Input::open(folder.join(name))?)?.into_reader())
    })
    .map_err(invalid)
}

/// Reads the scenario's text, but stops once it exceeds [`Scenario::MAX_LEN`]. The parser then
/// refuses it as too long.
fn read_start(path: &Path) -> io::Result<String> {
    let (mut lines, mut text) = (Lines::new(Input::open(path)?)?, String::new());
    while text.len() <= Scenario::MAX_LEN
        && let Some(line) = lines.next()
    {
        text.extend([&line?.text, "\n"]);
    }
    Ok(text)
}
