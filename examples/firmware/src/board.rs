//! What a mote needs of its hardware. A port implements this.

use core::ops::Range;

use sof_radio::channel::{Epoch, Key};
use sof_radio::{Application, DutyCycle, Instant, MAX_FRAME_LEN, Sent, Transmission};

/// A radio, a clock and a sensor. As an [`Application`], it takes the packets for this mote.
pub trait Board: Application {
    /// What this mote was provisioned with. Each call must give a new epoch.
    fn identity(&mut self) -> Identity;

    fn now(&self) -> Instant;

    /// Sends a frame, and waits for its acknowledgement if it wants one.
    fn transmit(&mut self, transmission: &Transmission<'_>) -> Sent;

    /// Sleeps until something happens or it is `until`, with the receiver on while `listening`.
    fn sleep<'b>(
        &mut self,
        until: Instant,
        listening: Range<Instant>,
        buffer: &'b mut [u8; MAX_FRAME_LEN],
    ) -> Wake<'b>;
}

pub struct Identity {
    pub address: u16,
    pub key: Key,
    pub epoch: Epoch,
    pub duty_cycle: Option<DutyCycle>,
}

/// Why a sleep has ended.
pub enum Wake<'b> {
    Timer,
    /// A frame without its FCS, and its strength in dBm.
    Frame(&'b [u8], i8),
    Reading {
        destination: u16,
        values: [u16; 2],
    },
}
