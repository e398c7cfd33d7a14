//! What sof's own motes send: the packets in their IEEE 802.15.4 frames, and the records in their
//! channels to the controller. `docs/mote.md` and `docs/sensor-formats.md` have the layouts.
//!
//! [`Packet::of`] reads one frame by itself. A [`Follower`] adds what takes earlier frames to know:
//! it decrypts each channel's segments, and reassembles their records.

mod follower;
mod other_formats;
mod packet;
mod record;
mod stream;

use std::fmt::Write;

use serde::{Serialize, Serializer};

pub use follower::Follower;
pub use packet::Packet;

/// Bytes that serialize as a string of hexadecimal digits.
#[derive(Clone, Copy)]
pub(super) struct Hex<B>(pub B);

impl<B: AsRef<[u8]>> Serialize for Hex<B> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut digits = String::new();
        self.0.as_ref().iter().for_each(|byte| _ = write!(digits, "{byte:02x}"));
        serializer.serialize_str(&digits)
    }
}
