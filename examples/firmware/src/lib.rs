//! What the two programs share: a board, and how much a mote can hold.

#![no_std]

pub mod board;
pub mod emulator;
mod protocol;

/// 32 flows and 2 groups. A route takes 40 of the bytes.
#[cfg(not(feature = "complete"))]
pub type Store = sof_table::Lean<32, 1280, 2>;
#[cfg(not(feature = "complete"))]
pub type Memory = sof_agent::LeanMemory;

#[cfg(feature = "complete")]
pub type Store = sof_table::Fixed<32, 1280, 2, 8>;
#[cfg(feature = "complete")]
pub type Memory = sof_agent::FixedMemory<0>;
