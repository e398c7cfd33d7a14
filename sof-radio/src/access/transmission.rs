//! What a mote asks of its radio, and what the radio answers.

use sof_wire::ieee802154;

use crate::time::Micros;

/// How long a frame of this length, without its FCS, is in the air at 250 kbit/s.
pub const fn airtime(frame_len: usize) -> Micros {
    const PHYSICAL_HEADER_LEN: usize = 6;

    32 * (PHYSICAL_HEADER_LEN + frame_len + ieee802154::FCS_LEN) as u32
}

/// A frame to send at once. Tell [`Mote::handle_sent`](crate::Mote::handle_sent) how it went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transmission<'a> {
    /// An IEEE 802.15.4 frame, to which the radio adds the FCS.
    pub frame: &'a [u8],
    /// For so many microseconds the channel must first be clear. With 0, send without listening.
    pub carrier_sense: u32,
    /// Whether to wait 864 µs for an acknowledgement afterwards, as the frame asks.
    pub wants_ack: bool,
}

/// How a [`Transmission`] went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sent {
    /// The channel was not clear, so nothing was sent.
    Busy,
    /// It was sent, and no acknowledgement came or none was wanted.
    Done,
    /// It was sent and acknowledged.
    Acknowledged,
}
