//! Queues.

use super::Port;
use crate::List;

number! {
    /// A queue's number.
    pub struct QueueId(u32) {
        /// In a request, every queue.
        ALL = 0xffff_ffff,
    }
}

record! {
    /// A queue of a port.
    pub struct Queue<'a> as Entry, length at 8 {
        /// Its number.
        pub queue: QueueId,
        /// Its port.
        pub port: Port [pad 8],
        /// Its settings.
        pub properties: List<'a, QueueProperty<'a>>,
    }
}

choice! {
    /// A setting of a queue.
    pub enum QueueProperty<'a>: u16 as Property, None {
        /// The rate that it is sure to get.
        1 => MinRate [pad 4] {
            /// In tenths of a percent of the link.
            rate: u16 [pad 6],
        },
        /// The rate that it may not pass.
        2 => MaxRate [pad 4] {
            /// In tenths of a percent of the link.
            rate: u16 [pad 6],
        },
        /// An extension.
        0xffff => Experimenter [pad 4] {
            /// Who defined it.
            experimenter: u32 [pad 4],
            /// Its contents.
            #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
            data: &'a [u8],
        },
    }
}

record! {
    /// A queue's counters.
    pub struct QueueStats {
        /// Its port.
        pub port: Port,
        /// Its number.
        pub queue: QueueId,
        /// Bytes sent.
        pub tx_bytes: u64,
        /// Packets sent.
        pub tx_packets: u64,
        /// Packets dropped because it was full.
        pub tx_errors: u64,
        /// Its age in whole seconds.
        pub duration_sec: u32,
        /// The rest of its age.
        pub duration_nsec: u32,
    }
}
