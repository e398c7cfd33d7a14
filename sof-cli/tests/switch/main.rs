//! `sof switch`, run as a user runs it.

#[cfg(target_os = "linux")]
mod cap;
mod connections;
#[cfg(target_os = "linux")]
mod faucet;
#[cfg(target_os = "linux")]
mod interfaces;
#[cfg(target_os = "linux")]
mod limits;
mod long_work;
#[cfg(target_os = "linux")]
mod mininet;
#[cfg(target_os = "linux")]
mod network;
mod peer;
mod process;
mod slow_controllers;
#[cfg(target_os = "linux")]
mod stock_controller;
mod tls;
mod usage;
mod wait;

use wait::{TIMEOUT, eventually};
