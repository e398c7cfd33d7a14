//! Fuzzes the readers of positions: tables and Cooja's files. One must mean the same with a
//! byte-order mark and CRLF, and a small network that is accepted must run.

#![no_main]

libfuzzer_sys::fuzz_target!(|table: &str| {
    sof_fuzz::scenarios::check_table("layout.csv.file = 'table'", table);
});
