//! The parts of a mote with which `sof decode` reads a capture of the air. They are not for users.

pub use crate::channel::record::Record;
pub use crate::channel::segment::{Kind, Segment, Token, Tokens};
pub use crate::driver::check::protocol::Overheard as PortTestFrame;
pub use crate::packet::{
    HAS_MISSED_SEGMENT, IS_READY, LEAF_MARK, RENUMBERED, is_control, protocol,
};
