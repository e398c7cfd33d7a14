//! The settings of a mote or a leaf, and what it says about itself.

use core::ffi::{c_int, c_void};
use core::time::Duration;

use sof_radio::sof_wire::Position;
use sof_radio::{Application, Config, DutyCycle, Intervals, Site};

use crate::common::{micros, quench_timeout, sof_acceptor, sof_packet_counts, sof_receiver};
use crate::format::sof_format;
use crate::pointers::Growing;
use crate::result::{Result, SOF_ERR_ADDRESS, SOF_ERR_DUTY_CYCLE};
use crate::security::{self, sof_security};

/// The settings of a `sof_mote` or a `sof_leaf`. It needs `size`, `address`, `security`, `key` and
/// `epoch`.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct sof_mote_config {
    /// The size of this struct.
    pub size: usize,
    /// Passed to each callback.
    pub context: *mut c_void,
    /// A number that is new at each start, such as a count in flash, of which 48 bits are used.
    /// Using one twice with the same key breaks the encryption.
    pub epoch: u64,
    /// How the channel is protected.
    pub security: *const sof_security,
    /// `SOF_KEY_LEN` bytes, or null with `sof_unprotected`.
    pub key: *const u8,
    /// The format of data packets; by default SDWSN's. Any other needs `SOF_ANY_FORMAT`.
    pub format: *const sof_format,
    /// Gets each packet that a flow outputs to `LOCAL`. Anyone in range can send those.
    pub receive: sof_receiver,
    /// Gets each of the gateway's commands, at most once. By default all are refused.
    pub receive_command: sof_acceptor,
    /// Makes the mote a sink, and gets its packets for the gateway. `sof_line_encode` frames them.
    pub send_to_gateway: sof_receiver,
    /// The network's duty cycle: the time between wake-ups. By default receivers stay on.
    pub period_us: u32,
    /// How long each wake-up lasts; by default 1,500.
    pub window_us: u32,
    /// How long an unanswered packet-in holds back others for its destination; by default 10,000.
    pub quench_ms: u32,
    /// For routing by geography: the energy in a full battery.
    pub max_energy_mj: u32,
    /// The IEEE 802.15.4 short address, which is also the datapath id.
    pub address: u16,
    /// The PAN identifier; by default 0x534f.
    pub pan: u16,
    /// How often an idle leaf asks its parent for packets; by default 60.
    pub poll_s: u16,
    /// The first interval between beacons; by default 10, or more with a duty cycle.
    pub shortest_beacon_s: u16,
    /// Where that interval stops doubling; by default 120, or more with a duty cycle.
    pub longest_beacon_s: u16,
    /// The least time between reports of changes; by default 5, or more in a slow network.
    pub shortest_report_s: u16,
    /// The time between reports when nothing changes; by default 300, or more in a slow network.
    pub longest_report_s: u16,
    /// For routing by geography: the radio's reach. By default the mote states no position.
    pub range_dm: u16,
    /// For routing by geography: the distance east of the origin.
    pub x_dm: i16,
    /// For routing by geography: the distance north of the origin.
    pub y_dm: i16,
    /// For routing by geography: the weakest signal that the radio receives.
    pub sensitivity_dbm: i8,
}

// SAFETY: It is `repr(C)`, starts with its size, and has only integers and nullable pointers.
unsafe impl Growing for sof_mote_config {}

impl sof_mote_config {
    /// The mote's configuration, without its format.
    ///
    /// # Safety
    ///
    /// `security` and `key` must be null or valid.
    pub(super) unsafe fn read(&self) -> Result<Config> {
        // SAFETY: The caller has the same obligation.
        let (security, epoch) = unsafe { security::read(self.security, self.key, self.epoch) }?;
        let mut config = Config::new(self.address, security, epoch).or(Err(SOF_ERR_ADDRESS))?;
        config.is_sink = self.send_to_gateway.is_some();
        config.pan = or_default(self.pan, config.pan);
        config.duty_cycle = self.duty_cycle()?;
        config.beacons = intervals([self.shortest_beacon_s, self.longest_beacon_s], config.beacons);
        config.reports = intervals([self.shortest_report_s, self.longest_report_s], config.reports);
        if self.poll_s != 0 {
            config.poll = Duration::from_secs(self.poll_s.into());
        }
        config.quench_timeout = quench_timeout(self.quench_ms).unwrap_or(config.quench_timeout);
        config.site = (self.range_dm != 0).then_some(Site {
            position: Position { x: self.x_dm, y: self.y_dm },
            range: self.range_dm,
            max_energy: self.max_energy_mj,
            sensitivity: self.sensitivity_dbm,
        });
        Ok(config)
    }

    fn duty_cycle(&self) -> Result<Option<DutyCycle>> {
        const DEFAULT_WINDOW: Duration = Duration::from_micros(1_500);

        let cycle = match (micros(self.period_us), micros(self.window_us)) {
            (None, None) => return Ok(None),
            (None, Some(_)) => None,
            (Some(period), window) => DutyCycle::new(period, window.unwrap_or(DEFAULT_WINDOW)),
        };
        cycle.map(Some).ok_or(SOF_ERR_DUTY_CYCLE)
    }

    pub(super) const fn callbacks(&self) -> Callbacks {
        let Self { context, receive, receive_command, send_to_gateway, .. } = *self;
        Callbacks { context, receive, receive_command, send_to_gateway }
    }
}

const fn or_default(field: u16, default: u16) -> u16 {
    if field == 0 { default } else { field }
}

const fn intervals([shortest, longest]: [u16; 2], default: Intervals) -> Intervals {
    Intervals {
        shortest: or_default(shortest, default.shortest),
        longest: or_default(longest, default.longest),
    }
}

/// The callbacks of a mote or a leaf, as its configuration gave them.
#[derive(Clone, Copy)]
pub(crate) struct Callbacks {
    pub context: *mut c_void,
    pub receive: sof_receiver,
    pub receive_command: sof_acceptor,
    pub send_to_gateway: sof_receiver,
}

impl Callbacks {
    fn give(&self, receiver: sof_receiver, bytes: &[u8]) {
        if let Some(receiver) = receiver {
            // SAFETY: C gave this function and its context together, and the bytes outlive the call.
            unsafe { receiver(self.context, bytes.as_ptr(), bytes.len()) }
        }
    }
}

impl Application for Callbacks {
    fn receive(&mut self, packet: &[u8]) {
        self.give(self.receive, packet);
    }

    fn receive_command(&mut self, command: &[u8]) -> bool {
        // SAFETY: C gave this function and its context together, and the bytes outlive the call.
        self.receive_command
            .is_some_and(|accept| unsafe { accept(self.context, command.as_ptr(), command.len()) })
    }

    fn send_to_controller(&mut self, packet: &[u8]) {
        self.give(self.send_to_gateway, packet);
    }
}

/// How far a mote has come in joining its network: a `SOF_JOIN_` value.
pub type sof_join = c_int;

/// The mote has a session with the gateway.
pub const SOF_JOIN_DONE: sof_join = 0;
/// It hears nobody. Check the range, the antenna and the radio channel.
pub const SOF_JOIN_NO_NEIGHBOUR: sof_join = 1;
/// It hears only another network, whose identifier is `other_pan`.
pub const SOF_JOIN_OTHER_PAN: sof_join = 2;
/// No neighbour both hears it and has a route to a sink.
pub const SOF_JOIN_NO_ROUTE: sof_join = 3;
/// The gateway is not running, or has another key.
pub const SOF_JOIN_NO_ANSWER: sof_join = 4;

/// The state of a `sof_mote` or a `sof_leaf`. Its counts wrap.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct sof_mote_status {
    /// Whether the mote has joined, or else why not.
    pub join: sof_join,
    /// The next hop towards the gateway, or 0 without a route. At a sink it is `SOF_CONTROLLER`.
    pub parent: u16,
    /// With `SOF_JOIN_OTHER_PAN`, that network's identifier.
    pub other_pan: u16,
    /// What the flow table has done.
    pub packets: sof_packet_counts,
    /// Frames and segments that were malformed, forged or replayed.
    pub refused: u32,
    /// Packets that found their queue full.
    pub queue_full: u32,
    /// Packets that no neighbour acknowledged, or that had no route.
    pub undelivered: u32,
    /// Packets whose TTL ran out, and segments that came round again.
    pub looped: u32,
    /// Broadcasts that were suppressed.
    pub floods: u32,
    /// Packets that a flow had changed so that the radio cannot carry them.
    pub unfit: u32,
}

/// A node that a mote hears.
#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct sof_neighbour {
    /// Its address.
    pub address: u16,
    /// The share of its frames that were lost.
    pub loss_percent: u8,
    /// The strength of its frames.
    pub rssi_dbm: i8,
}
