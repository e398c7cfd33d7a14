//! Actions.

use super::{Aggregation, GroupId, Oxm, Port, QueueId, aggregation};

choice! {
    /// Something to do to a packet.
    pub enum Action<'a>: u16 as Action, InsideLength {
        /// Sends it.
        0 => Output {
            /// Where to.
            port: Port,
            /// How much of it the controller gets; see [`Action::WHOLE_PACKET`].
            max_len: u16,
        },
        /// Copies the time to live from the second header to the outermost.
        11 => CopyTtlOut,
        /// Copies the time to live from the outermost header to the second.
        12 => CopyTtlIn,
        /// Sets the outermost MPLS time to live.
        15 => SetMplsTtl {
            /// The new value.
            ttl: u8,
        },
        /// Lowers the outermost MPLS time to live by one.
        16 => DecMplsTtl,
        /// Adds an outermost VLAN tag.
        17 => PushVlan {
            /// 0x8100 or 0x88a8.
            ether_type: u16,
        },
        /// Removes the outermost VLAN tag.
        18 => PopVlan,
        /// Adds an outermost MPLS label.
        19 => PushMpls {
            /// 0x8847 or 0x8848.
            ether_type: u16,
        },
        /// Removes the outermost MPLS label.
        20 => PopMpls {
            /// The type of what the label carried.
            ether_type: u16,
        },
        /// Chooses the queue for later outputs.
        21 => SetQueue {
            /// The queue.
            queue: QueueId,
        },
        /// Hands it to a group.
        22 => Group {
            /// The group.
            group: GroupId,
        },
        /// Sets the IP time to live.
        23 => SetNwTtl {
            /// The new value.
            ttl: u8,
        },
        /// Lowers the IP time to live by one.
        24 => DecNwTtl,
        /// Rewrites a header field.
        25 => SetField {
            /// The field with its new value.
            field: Oxm<'a>,
        },
        /// Wraps it in a provider backbone header.
        26 => PushPbb {
            /// 0x88e7.
            ether_type: u16,
        },
        /// Removes the outermost provider backbone header.
        27 => PopPbb,
        /// Holds it back, and leaves the actions that follow to a packet that combines several.
        0xffff if aggregation::PREFIX => Aggregate(how: Aggregation),
        /// Any other extension.
        0xffff => Experimenter {
            /// Who defined it.
            experimenter: u32,
            /// Its contents, with their padding.
            #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
            data: &'a [u8],
        },
    }
}

impl Action<'_> {
    /// The `max_len` that asks for the whole packet, with no copy kept in the switch.
    pub const WHOLE_PACKET: u16 = 0xffff;

    /// Sends the whole packet to `port`.
    pub const fn output(port: Port) -> Self {
        // Other ports ignore the length, and `ovs-ofctl` leaves it zero for them.
        let max_len = if port.0 == Port::CONTROLLER.0 { Self::WHOLE_PACKET } else { 0 };
        Self::Output { port, max_len }
    }
}
