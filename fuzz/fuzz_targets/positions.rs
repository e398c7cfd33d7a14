//! Tables of positions. They mean the same however they are saved, and whatever is accepted runs.

#![no_main]

libfuzzer_sys::fuzz_target!(|table: &str| {
    sof_fuzz::scenarios::check_table("layout.csv.file = 'table'", table);
});
