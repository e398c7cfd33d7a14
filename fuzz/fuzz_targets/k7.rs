//! Traces of links. They mean the same however they are saved, and whatever is accepted runs.

#![no_main]

libfuzzer_sys::fuzz_target!(|table: &str| {
    let channel = if table.len().is_multiple_of(2) { ", channel = 11" } else { "" };
    sof_fuzz::scenarios::check_table(&format!("layout.k7 = {{ file = 'table'{channel} }}"), table);
});
