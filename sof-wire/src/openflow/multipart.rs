//! Requests for statistics and descriptions, and their replies.

use super::{
    AggregateStats, Description, Experimenter, FlowFilter, FlowStats, GroupDescription,
    GroupFeatures, GroupId, GroupStats, MeterConfig, MeterFeatures, MeterId, MeterStats, Port,
    PortDescription, PortStats, QueueId, QueueStats, TableFeatures, TableStats,
};
use crate::List;
use crate::codec::tlv::Choice;
use crate::codec::{Checker, Emit, Layout, View, Writer};

flags! {
    /// The flags of a multipart request or reply.
    pub struct MultipartFlags(u16) {
        /// Another part follows.
        MORE = 0,
    }
}

macro_rules! multipart {
    ($(#[$meta:meta])* $name:ident($body:ident)) => {
        value! {
            $(#[$meta])*
            pub struct $name<'a> {
                /// Whether another part follows.
                pub flags: MultipartFlags,
                /// This part's contents.
                pub body: $body<'a>,
            }
        }

        impl<'a> $name<'a> {
            /// The only part, or the last.
            pub const fn new(body: $body<'a>) -> Self {
                Self { flags: MultipartFlags::empty(), body }
            }
        }

        impl<'a> Layout<'a> for $name<'a> {
            fn check(bytes: &'a [u8], checker: &mut Checker<'a>) -> Option<&'a [u8]> {
                let body = checker.skip(bytes, 8)?;
                $body::check_body(View::new(bytes).get(), body, checker)
            }

            fn view(view: &mut View<'a>) -> Self {
                let (kind, flags) = (view.get(), view.get());
                view.skip(4);
                Self { flags, body: $body::view_body(kind, view) }
            }
        }

        impl Emit for $name<'_> {
            fn emit(&self, writer: &mut Writer<'_>) {
                self.body.kind().emit(writer);
                self.flags.emit(writer);
                writer.zeros(4);
                self.body.emit_body(writer);
            }
        }
    };
}

multipart! {
    /// A request for statistics or descriptions.
    MultipartRequest(RequestBody)
}

multipart! {
    /// One part of the answer to a [`MultipartRequest`].
    MultipartReply(ReplyBody)
}

impl MultipartReply<'_> {
    /// The most bytes of entries that fit one part.
    pub const MAX_BODY_LEN: usize = super::Message::MAX_LEN - 16;
}

choice! {
    /// What a [`MultipartRequest`] asks for.
    pub enum RequestBody<'a>: u16 {
        /// The switch's description.
        0 => Description,
        /// Flows with their counters.
        1 => Flow(filter: FlowFilter<'a>),
        /// The sums over flows.
        2 => Aggregate(filter: FlowFilter<'a>),
        /// The counters of every table.
        3 => Table,
        /// The counters of ports.
        4 => Port {
            /// The port, or [`Port::ANY`].
            port: Port [pad 4],
        },
        /// The counters of queues.
        5 => Queue {
            /// The port, or [`Port::ANY`].
            port: Port,
            /// The queue, or [`QueueId::ALL`].
            queue: QueueId,
        },
        /// The counters of groups.
        6 => Group {
            /// The group, or [`GroupId::ALL`].
            group: GroupId [pad 4],
        },
        /// Every group.
        7 => GroupDescription,
        /// What groups can do.
        8 => GroupFeatures,
        /// The counters of meters.
        9 => Meter {
            /// The meter, or [`MeterId::ALL`].
            meter: MeterId [pad 4],
        },
        /// Meters.
        10 => MeterConfig {
            /// The meter, or [`MeterId::ALL`].
            meter: MeterId [pad 4],
        },
        /// What meters can do.
        11 => MeterFeatures,
        /// What tables can do.
        12 => TableFeatures {
            /// Empty to ask; otherwise, what the tables should become.
            tables: List<'a, TableFeatures<'a>>,
        },
        /// Every port.
        13 => PortDescription,
        /// An extension.
        0xffff => Experimenter(experimenter: Experimenter<'a>),
    }
}

choice! {
    /// What a [`MultipartReply`] holds.
    pub enum ReplyBody<'a>: u16 {
        /// The switch's description.
        0 => Description(description: Description<'a>),
        /// Flows with their counters.
        1 => Flow {
            /// The flows in this part.
            flows: List<'a, FlowStats<'a>>,
        },
        /// The sums over flows.
        2 => Aggregate(sums: AggregateStats),
        /// The counters of tables.
        3 => Table {
            /// The tables in this part.
            tables: List<'a, TableStats>,
        },
        /// The counters of ports.
        4 => Port {
            /// The ports in this part.
            ports: List<'a, PortStats>,
        },
        /// The counters of queues.
        5 => Queue {
            /// The queues in this part.
            queues: List<'a, QueueStats>,
        },
        /// The counters of groups.
        6 => Group {
            /// The groups in this part.
            groups: List<'a, GroupStats<'a>>,
        },
        /// Groups.
        7 => GroupDescription {
            /// The groups in this part.
            groups: List<'a, GroupDescription<'a>>,
        },
        /// What groups can do.
        8 => GroupFeatures(features: GroupFeatures),
        /// The counters of meters.
        9 => Meter {
            /// The meters in this part.
            meters: List<'a, MeterStats<'a>>,
        },
        /// Meters.
        10 => MeterConfig {
            /// The meters in this part.
            meters: List<'a, MeterConfig<'a>>,
        },
        /// What meters can do.
        11 => MeterFeatures(features: MeterFeatures),
        /// What tables can do.
        12 => TableFeatures {
            /// The tables in this part.
            tables: List<'a, TableFeatures<'a>>,
        },
        /// Ports.
        13 => PortDescription {
            /// The ports in this part.
            ports: List<'a, PortDescription<'a>>,
        },
        /// An extension.
        0xffff => Experimenter(experimenter: Experimenter<'a>),
    }
}
