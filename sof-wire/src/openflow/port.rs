//! Ports: numbers, descriptions, changes and counters.

use crate::{MacAddress, Name};

number! {
    /// A port number. Those above [`Port::MAX`] are reserved.
    pub struct Port(u32) {
        /// The port that the packet came in on.
        IN_PORT = 0xffff_fff8,
        /// The first flow table; only in a packet-out.
        TABLE = 0xffff_fff9,
        /// The switch's own, non-OpenFlow forwarding.
        NORMAL = 0xffff_fffa,
        /// Every port that floods, but the one the packet came in on.
        FLOOD = 0xffff_fffb,
        /// Every port but the one the packet came in on.
        ALL = 0xffff_fffc,
        /// The controller.
        CONTROLLER = 0xffff_fffd,
        /// The switch's own network stack, or a mote's application.
        LOCAL = 0xffff_fffe,
        /// In a filter, every port; elsewhere, none.
        ANY = 0xffff_ffff,
    }
}

impl Port {
    /// The highest number that a real port can have.
    pub const MAX: Self = Self(0xffff_ff00);

    /// Whether a real port can have this number.
    pub const fn is_ordinary(self) -> bool {
        self.0 != 0 && self.0 <= Self::MAX.0
    }
}

record! {
    /// A port as the switch describes it.
    pub struct PortDescription<'a> {
        /// Its number.
        pub port: Port [pad 4],
        /// Its Ethernet address.
        pub address: MacAddress [pad 2],
        /// Its name.
        pub name: Name<'a, 16>,
        /// What the controller has set.
        pub config: PortConfig,
        /// What the link is doing.
        pub state: PortState,
        /// The features in use.
        pub current: PortFeatures,
        /// The features offered to the peer.
        pub advertised: PortFeatures,
        /// The features that it has.
        pub supported: PortFeatures,
        /// The features that the peer offers.
        pub peer: PortFeatures,
        /// Its speed in kbit/s.
        pub current_speed: u32,
        /// Its highest speed in kbit/s.
        pub max_speed: u32,
    }
}

impl<'a> PortDescription<'a> {
    /// A live port without settings, whose features and speed are unknown.
    pub fn new(port: Port, address: MacAddress, name: &'a str) -> Self {
        let none = PortFeatures::empty();
        Self {
            port,
            address,
            name: Name::new(name),
            config: PortConfig::empty(),
            state: PortState::LIVE,
            current: none,
            advertised: none,
            supported: none,
            peer: none,
            current_speed: 0,
            max_speed: 0,
        }
    }
}

flags! {
    /// A port's settings.
    pub struct PortConfig(u32) {
        /// Switched off.
        PORT_DOWN = 0,
        /// Drops what it receives.
        NO_RECV = 2,
        /// Drops what is sent to it.
        NO_FWD = 5,
        /// Its packets make no packet-ins.
        NO_PACKET_IN = 6,
    }
}

flags! {
    /// A port's condition.
    pub struct PortState(u32) {
        /// No link.
        LINK_DOWN = 0,
        /// Kept out of floods by a protocol outside OpenFlow.
        BLOCKED = 1,
        /// Usable by a fast-failover group.
        LIVE = 2,
    }
}

flags! {
    /// A port's speeds, media and link features.
    pub struct PortFeatures(u32) {
        /// 10 Mbit/s, half duplex.
        RATE_10MB_HD = 0,
        /// 10 Mbit/s, full duplex.
        RATE_10MB_FD = 1,
        /// 100 Mbit/s, half duplex.
        RATE_100MB_HD = 2,
        /// 100 Mbit/s, full duplex.
        RATE_100MB_FD = 3,
        /// 1 Gbit/s, half duplex.
        RATE_1GB_HD = 4,
        /// 1 Gbit/s, full duplex.
        RATE_1GB_FD = 5,
        /// 10 Gbit/s.
        RATE_10GB_FD = 6,
        /// 40 Gbit/s.
        RATE_40GB_FD = 7,
        /// 100 Gbit/s.
        RATE_100GB_FD = 8,
        /// 1 Tbit/s.
        RATE_1TB_FD = 9,
        /// Another speed.
        RATE_OTHER = 10,
        /// Copper.
        COPPER = 11,
        /// Fibre.
        FIBER = 12,
        /// Auto-negotiation.
        AUTONEG = 13,
        /// Pause frames.
        PAUSE = 14,
        /// Asymmetric pause frames.
        PAUSE_ASYM = 15,
    }
}

record! {
    /// The news that a port came, went or changed.
    pub struct PortStatus<'a> {
        /// Which of the three.
        pub reason: PortReason [pad 7],
        /// The port as it is now.
        pub description: PortDescription<'a>,
    }
}

number! {
    /// Why a [`PortStatus`] was sent.
    pub struct PortReason(u8) {
        /// The port is new.
        ADD = 0,
        /// The port is gone.
        DELETE = 1,
        /// Its settings or state changed.
        MODIFY = 2,
    }
}

record! {
    /// A change to a port's settings.
    pub struct PortMod {
        /// The port.
        pub port: Port [pad 4],
        /// Its address, which shows that the controller means this port and not an earlier one.
        pub address: MacAddress [pad 2],
        /// The new settings.
        pub config: PortConfig,
        /// Which settings to change.
        pub mask: PortConfig,
        /// The features to offer; empty for no change.
        pub advertise: PortFeatures [pad 4],
    }
}

record! {
    /// A port's counters. All ones stands for a counter that the switch does not keep.
    pub struct PortStats {
        /// The port.
        pub port: Port [pad 4],
        /// Packets received.
        pub rx_packets: u64,
        /// Packets sent.
        pub tx_packets: u64,
        /// Bytes received.
        pub rx_bytes: u64,
        /// Bytes sent.
        pub tx_bytes: u64,
        /// Packets dropped on arrival.
        pub rx_dropped: u64,
        /// Packets dropped on the way out.
        pub tx_dropped: u64,
        /// Errors in receiving, of all kinds.
        pub rx_errors: u64,
        /// Errors in sending, of all kinds.
        pub tx_errors: u64,
        /// Frames out of alignment.
        pub rx_frame_errors: u64,
        /// Receiver overruns.
        pub rx_overruns: u64,
        /// Frames with a wrong CRC.
        pub rx_crc_errors: u64,
        /// Collisions.
        pub collisions: u64,
        /// The port's age in whole seconds.
        pub duration_sec: u32,
        /// The rest of its age.
        pub duration_nsec: u32,
    }
}
