//! The mote, as a router, a sink or a leaf.

mod calls;
pub mod config;
pub mod leaf;
pub mod line;
pub mod radio;
pub mod router;

use core::ffi::c_void;

use crate::common::sof_time;
use radio::SOF_MAX_FRAME_LEN;

/// The firmware's turn in `sof_mote_run`, when it is due and whenever the mote may have news.
/// Returns when it is next due, or `SOF_NEVER`. The radio is not served meanwhile, so be brief.
///
/// It is the one callback that may call its own object, apart from `init`, `run`, `poll`,
/// `handle_sent` and `handle_frame`.
pub type sof_work = Option<unsafe extern "C" fn(context: *mut c_void, now: sof_time) -> sof_time>;

/// What a loop of your own must do next: send `frame` if `length` is not 0, and otherwise wait.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct sof_step {
    /// When to poll again at the latest. It may have passed.
    pub deadline: sof_time,
    /// The bytes in `frame`.
    pub length: usize,
    /// How long the radio channel must first be clear. With 0, send at once.
    pub carrier_sense_us: u32,
    /// Whether to wait 864 us for an acknowledgement.
    pub wants_ack: bool,
    /// An IEEE 802.15.4 frame, to which the radio adds the FCS.
    pub frame: [u8; SOF_MAX_FRAME_LEN],
}

impl sof_step {
    const ZERO: Self = Self {
        deadline: 0,
        length: 0,
        carrier_sense_us: 0,
        wants_ack: false,
        frame: [0; SOF_MAX_FRAME_LEN],
    };
}
