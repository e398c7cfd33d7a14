//! Meters.

use crate::List;

number! {
    /// A meter's number. Those above [`MeterId::MAX`] are reserved.
    pub struct MeterId(u32) {
        /// The meter of the switch's slow path.
        SLOWPATH = 0xffff_fffd,
        /// The meter of packet-ins.
        CONTROLLER = 0xffff_fffe,
        /// In a delete or a request, every meter.
        ALL = 0xffff_ffff,
    }
}

impl MeterId {
    /// The highest number that an ordinary meter can have.
    pub const MAX: Self = Self(0xffff_0000);
}

record! {
    /// A change to the meter table.
    pub struct MeterMod<'a> {
        /// What to do.
        pub command: MeterCommand,
        /// Units and options.
        pub flags: MeterFlags,
        /// The meter.
        pub meter: MeterId,
        /// Its bands.
        pub bands: List<'a, MeterBand<'a>>,
    }
}

number! {
    /// What a [`MeterMod`] does.
    pub struct MeterCommand(u16) {
        /// Makes a new meter.
        ADD = 0,
        /// Replaces a meter's flags and bands.
        MODIFY = 1,
        /// Deletes a meter, and the flows that use it.
        DELETE = 2,
    }
}

flags! {
    /// A meter's units and options.
    pub struct MeterFlags(u16) {
        /// Rates are in kbit/s and bursts in kbit.
        KBPS = 0,
        /// Rates are in packets a second and bursts in packets.
        PKTPS = 1,
        /// The bands' burst sizes apply.
        BURST = 2,
        /// The controller wants counters.
        STATS = 3,
    }
}

choice! {
    /// What a meter does to the packets above a rate.
    pub enum MeterBand<'a>: u16 as MeterBand, InsideLength {
        /// Drops them.
        1 => Drop {
            /// The rate.
            rate: u32,
            /// How much may pass at once.
            burst_size: u32,
        },
        /// Raises their drop precedence.
        2 => DscpRemark {
            /// The rate.
            rate: u32,
            /// How much may pass at once.
            burst_size: u32,
            /// By how many levels.
            prec_level: u8,
        },
        /// An extension.
        0xffff => Experimenter {
            /// The rate.
            rate: u32,
            /// How much may pass at once.
            burst_size: u32,
            /// Who defined it.
            experimenter: u32,
            /// Its contents, with their padding.
            #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
            data: &'a [u8],
        },
    }
}

record! {
    /// A meter as the switch holds it.
    pub struct MeterConfig<'a> as Entry, length at 0 [pad 2] {
        /// Its units and options.
        pub flags: MeterFlags,
        /// Its number.
        pub meter: MeterId,
        /// Its bands.
        pub bands: List<'a, MeterBand<'a>>,
    }
}

record! {
    /// A meter's counters.
    pub struct MeterStats<'a> as Entry, length at 4 {
        /// The meter.
        pub meter: MeterId [pad 8],
        /// How many flows use it.
        pub flow_count: u32,
        /// The packets that it has seen.
        pub packet_count: u64,
        /// Their bytes.
        pub byte_count: u64,
        /// Its age in whole seconds.
        pub duration_sec: u32,
        /// The rest of its age.
        pub duration_nsec: u32,
        /// The counters of each band.
        pub bands: List<'a, BandStats>,
    }
}

record! {
    /// A band's counters.
    #[derive(Default)]
    pub struct BandStats {
        /// The packets that it has acted on.
        pub packet_count: u64,
        /// Their bytes.
        pub byte_count: u64,
    }
}

record! {
    /// What a switch's meters can do.
    pub struct MeterFeatures {
        /// How many meters there can be.
        pub max_meters: u32,
        /// Bit n is set if band type n is supported.
        pub band_types: u32,
        /// The supported [`MeterFlags`], widened.
        pub capabilities: u32,
        /// How many bands a meter can have.
        pub max_bands: u8,
        /// The highest colour.
        pub max_color: u8 [pad 2],
    }
}
