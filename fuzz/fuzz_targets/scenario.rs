//! Scenarios. A mistake is told with one of the file's lines, and whatever is accepted runs.

#![no_main]

use sof_fuzz::files::assert_printable;
use sof_fuzz::scenarios::check;
use sof_sim::Scenario;

libfuzzer_sys::fuzz_target!(|text: &str| {
    // The last line stands for a `--set`.
    let (text, setting) = text.rsplit_once('\n').unwrap_or((text, ""));
    let settings = [setting, "duration=2s"];
    let settings = &settings[usize::from(setting.is_empty())..];
    match Scenario::parse_with(text, settings, |_| Ok("0,0\n30,0".as_bytes())) {
        Ok(scenario) => check(&scenario),
        Err(error) => {
            assert!(error.line().is_none_or(|line| (1..=text.split('\n').count()).contains(&line)));
            assert_printable(error);
        }
    }
});
