//! A radio driver in C, for the library's main loop.

use core::ffi::{c_int, c_void};

use ::sof_radio::driver::{Capabilities, Radio, Received, Settings, SetupError};
use ::sof_radio::{Instant, MAX_FRAME_LEN, Sent};

use crate::common::{instant, micros, sof_time};
use crate::pointers::Growing;
use crate::result::{
    Result, SOF_ERR_ACK_TOO_LATE, SOF_ERR_ACK_WAIT_TOO_SHORT, SOF_ERR_BURST_TOO_SHORT,
    SOF_ERR_CHANNEL, SOF_ERR_INVALID, SOF_ERR_NULL, SOF_ERR_UNSUPPORTED, SOF_ERR_WINDOW_TOO_SHORT,
    require, sof_result,
};

/// The size of a buffer for an IEEE 802.15.4 frame. Frames have neither length byte nor FCS here.
pub const SOF_MAX_FRAME_LEN: usize = 127;

const _: () = assert!(SOF_MAX_FRAME_LEN == MAX_FRAME_LEN);

/// The result of one attempt to send a frame: a `SOF_SENT_` value.
pub type sof_sent = c_int;

/// The frame has left, and no acknowledgement came or none was awaited.
pub const SOF_SENT_DONE: sof_sent = 0;
/// The frame has left, and was acknowledged.
pub const SOF_SENT_ACKNOWLEDGED: sof_sent = 1;
/// Nothing was sent, since the radio channel was not clear.
pub const SOF_SENT_BUSY: sof_sent = 2;

pub(super) const fn sent(value: sof_sent) -> Option<Sent> {
    match value {
        SOF_SENT_DONE => Some(Sent::Done),
        SOF_SENT_ACKNOWLEDGED => Some(Sent::Acknowledged),
        SOF_SENT_BUSY => Some(Sent::Busy),
        _ => None,
    }
}

/// The radio acknowledges frames for its PAN and address. Otherwise the library does.
pub const SOF_RADIO_ACKNOWLEDGES: u32 = 1;
/// `transmit` assesses the radio channel even when it is not asked to.
pub const SOF_RADIO_ALWAYS_ASSESSES: u32 = 2;
/// `receive` returns no frames for other addresses.
pub const SOF_RADIO_FILTERS: u32 = 4;

/// A radio's driver, and how to use it. It needs `size` and every callback but `is_busy`.
/// `docs/porting.md` has the exact duties of each, under the same names.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct sof_radio_config {
    /// The size of this struct.
    pub size: usize,
    /// Passed to each callback here, and to `work`.
    pub context: *mut c_void,
    /// Tunes the radio, while its receiver is off.
    pub configure: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            channel: u8,
            power_dbm: i8,
            threshold_dbm: i8,
            pan: u16,
            address: u16,
        ),
    >,
    /// The time, in steps of at most 32 us, and to 40 ppm.
    pub now: Option<unsafe extern "C" fn(context: *mut c_void) -> sof_time>,
    /// Switches the receiver on, and waits for a frame or for `until`. Returns the length of the
    /// frame, which may fill `SOF_MAX_FRAME_LEN` bytes, or 0. The receiver stays on.
    pub receive: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            until: sof_time,
            frame: *mut u8,
            rssi_dbm: *mut i8,
        ) -> usize,
    >,
    /// Whether there is a frame or a signal. Null for a radio that cannot sense.
    pub is_busy: Option<unsafe extern "C" fn(context: *mut c_void) -> bool>,
    /// Makes one attempt to send, with `assess` after a clear channel assessment. A result that is
    /// no `SOF_SENT_` value, such as a driver's error, counts as `SOF_SENT_BUSY`.
    pub transmit: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            frame: *const u8,
            length: usize,
            assess: bool,
        ) -> sof_sent,
    >,
    /// Switches the radio off until `until`. It and `receive` may return early, for `work`.
    pub sleep: Option<unsafe extern "C" fn(context: *mut c_void, until: sof_time)>,
    /// Any `SOF_RADIO_` flags.
    pub flags: u32,
    /// How long `transmit` waits for an acknowledgement. By default it does not, and the library does.
    pub hardware_ack_wait_us: u32,
    /// How long after its end `receive` returns a frame that the radio has acknowledged.
    pub report_delay_us: u32,
    /// From off until the radio receives; by default 500.
    pub start_up_us: u32,
    /// From a call of `transmit` to the frame's first bit; by default 192.
    pub turnaround_us: u32,
    /// From the end of a frame or a wait to the library's next call; by default 200.
    pub processing_us: u32,
    /// How long after its frame an acknowledgement may end, throughout the network; by default 864.
    pub ack_wait_us: u32,
    /// The longest that a strobe train may hold the radio channel; by default without a limit.
    pub max_burst_us: u32,
    /// The network's radio channel; by default 15.
    pub channel: u8,
    /// The transmit power.
    pub power_dbm: i8,
    /// The weakest signal that makes the radio channel busy; by default -90.
    pub threshold_dbm: i8,
}

// SAFETY: It is `repr(C)`, starts with its size, and has only integers and nullable pointers.
unsafe impl Growing for sof_radio_config {}

/// A driver that has all the callbacks that it needs.
pub(super) struct Driver(sof_radio_config);

impl Driver {
    pub fn new(config: sof_radio_config) -> Result<Self> {
        const FLAGS: u32 = SOF_RADIO_ACKNOWLEDGES | SOF_RADIO_ALWAYS_ASSESSES | SOF_RADIO_FILTERS;

        let sof_radio_config {
            configure: Some(_),
            now: Some(_),
            receive: Some(_),
            transmit: Some(_),
            sleep: Some(_),
            ..
        } = config
        else {
            return Err(SOF_ERR_NULL);
        };
        require(config.flags & !FLAGS == 0, SOF_ERR_UNSUPPORTED).map(|()| Self(config))
    }

    pub const fn context(&self) -> *mut c_void {
        self.0.context
    }

    pub fn settings(&self) -> Settings {
        let (given, mut settings) = (&self.0, Settings::DEFAULT);
        if given.channel != 0 {
            settings.channel = given.channel;
        }
        if given.threshold_dbm != 0 {
            settings.threshold_dbm = given.threshold_dbm;
        }
        settings.power_dbm = given.power_dbm;
        settings.ack_wait = micros(given.ack_wait_us).unwrap_or(settings.ack_wait);
        settings.max_burst = micros(given.max_burst_us);
        settings
    }
}

impl Radio for Driver {
    fn capabilities(&self) -> Capabilities {
        let (given, mut can) = (&self.0, Capabilities::BASIC);
        can.acknowledges = given.flags & SOF_RADIO_ACKNOWLEDGES != 0;
        can.always_assesses = given.flags & SOF_RADIO_ALWAYS_ASSESSES != 0;
        can.overhears = given.flags & SOF_RADIO_FILTERS == 0;
        can.senses = given.is_busy.is_some();
        can.ack_wait = micros(given.hardware_ack_wait_us);
        can.report_delay = micros(given.report_delay_us).unwrap_or(can.report_delay);
        can.start_up = micros(given.start_up_us).unwrap_or(can.start_up);
        can.turnaround = micros(given.turnaround_us).unwrap_or(can.turnaround);
        can.processing = micros(given.processing_us).unwrap_or(can.processing);
        can
    }

    fn configure(&mut self, settings: &Settings, pan: u16, address: u16) {
        let Settings { channel, power_dbm, threshold_dbm, .. } = *settings;
        if let Some(configure) = self.0.configure {
            // SAFETY: C gave this function and its context together.
            unsafe { configure(self.context(), channel, power_dbm, threshold_dbm, pan, address) }
        }
    }

    fn now(&self) -> Instant {
        // SAFETY: C gave this function and its context together.
        instant(self.0.now.map_or(0, |now| unsafe { now(self.context()) }))
    }

    fn receive(&mut self, until: Instant, buffer: &mut [u8; MAX_FRAME_LEN]) -> Option<Received> {
        let (receive, mut rssi) = (self.0.receive?, 0);
        // SAFETY: C gave this function and its context together, and the buffer has the size that
        // the header promises.
        let length = unsafe {
            receive(self.context(), until.as_micros(), buffer.as_mut_ptr(), &raw mut rssi)
        };
        // A greater length is a driver's negative error.
        (1..=MAX_FRAME_LEN).contains(&length).then_some(Received::new(length, rssi))
    }

    fn is_busy(&mut self) -> bool {
        // SAFETY: C gave this function and its context together.
        self.0.is_busy.is_some_and(|is_busy| unsafe { is_busy(self.context()) })
    }

    fn transmit(&mut self, frame: &[u8], assess: bool) -> Sent {
        // SAFETY: C gave this function and its context together, and the frame outlives the call.
        let result = self.0.transmit.map(|transmit| unsafe {
            transmit(self.context(), frame.as_ptr(), frame.len(), assess)
        });
        result.and_then(sent).unwrap_or(Sent::Busy)
    }

    fn sleep(&mut self, until: Instant) {
        if let Some(sleep) = self.0.sleep {
            // SAFETY: C gave this function and its context together.
            unsafe { sleep(self.context(), until.as_micros()) }
        }
    }
}

pub(super) const fn refusal(error: SetupError) -> sof_result {
    match error {
        SetupError::Channel(_) => SOF_ERR_CHANNEL,
        SetupError::AckTooLate { .. } => SOF_ERR_ACK_TOO_LATE,
        SetupError::AckWaitTooShort { .. } => SOF_ERR_ACK_WAIT_TOO_SHORT,
        SetupError::WindowTooShort { .. } => SOF_ERR_WINDOW_TOO_SHORT,
        SetupError::BurstTooShort { .. } => SOF_ERR_BURST_TOO_SHORT,
        _ => SOF_ERR_INVALID,
    }
}
