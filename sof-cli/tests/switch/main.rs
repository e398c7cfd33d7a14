//! `sof switch`, run as a user runs it.

mod connections;
#[cfg(target_os = "linux")]
mod interfaces;
#[cfg(target_os = "linux")]
mod network;
mod peer;
mod process;
mod slow_controllers;
#[cfg(target_os = "linux")]
mod stock_controller;
mod tls;
mod usage;

use std::thread::sleep;
use std::time::{Duration, Instant};

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

#[track_caller]
fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(success) = attempt() {
            return success;
        }
        assert!(start.elapsed() < PATIENCE, "it never happened");
        sleep(Duration::from_millis(20));
    }
}
