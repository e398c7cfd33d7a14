//! OpenFlow 1.3, with Sensor OpenFlow's match fields and sof's messages for atomic table updates
//! (the gate).
//!
//! Start at [`Message`]. To cut a byte stream into messages, use [`frames`] when all of it is in
//! memory and [`Framer`] when it arrives in pieces.
//!
//! ```
//! use sof_wire::openflow::{Body, Message, frames};
//!
//! let stream = [4, 2, 0, 10, 0, 0, 0, 1, b'h', b'i', 4, 20, 0, 8, 0, 0, 0, 2];
//! let mut messages = frames(&stream).map(|frame| Message::parse(frame?));
//! assert_eq!(messages.next().unwrap()?.body, Body::EchoRequest { data: b"hi" });
//! assert_eq!(messages.next().unwrap()?.body, Body::BarrierRequest);
//! # Ok::<(), sof_wire::DecodeError>(())
//! ```

mod action;
mod aggregation;
mod bundle;
mod cav;
#[cfg(feature = "bytes")]
mod codec;
mod error;
mod field;
mod flow;
mod framer;
mod gate;
mod group;
mod hello;
mod instruction;

mod message;
#[cfg(feature = "alloc")]
mod message_buf;
mod meter;
mod multipart;
mod oxm;
#[cfg(feature = "serde")]
mod oxm_json;
mod packet;
mod port;
mod queue;
mod switch;
mod table;

pub use action::Action;
pub use aggregation::{Aggregation, CastCode, Reduction};
pub use bundle::{
    BundleAdd, BundleCommand, BundleControl, BundleError, BundleFlags, BundleMessage,
    ONF_EXPERIMENTER,
};
pub use cav::{Attribute, Cast, Comparison, Operator};
#[cfg(feature = "bytes")]
pub use codec::Codec;
pub use error::{ErrorCode, ErrorMessage};
pub use field::{Field, Notation, Prerequisite};
pub use flow::{
    AggregateStats, FlowCommand, FlowFilter, FlowFlags, FlowMod, FlowRemoved, FlowStats,
    RemovalReason,
};
pub use framer::{FrameError, Framer, frames};
pub use gate::{Digest, GateOutcome, GateReply, GatedBatch, TableChange};
pub use group::{
    Bucket, BucketStats, GroupCapabilities, GroupCommand, GroupDescription, GroupFeatures, GroupId,
    GroupMod, GroupStats, GroupType,
};
pub use hello::{Hello, HelloElement};
pub use instruction::Instruction;
pub use message::{Body, Experimenter, Header, Message};
#[cfg(feature = "alloc")]
pub use message_buf::MessageBuf;
pub use meter::{
    BandStats, MeterBand, MeterCommand, MeterConfig, MeterFeatures, MeterFlags, MeterId, MeterMod,
    MeterStats,
};
pub use multipart::{MultipartFlags, MultipartReply, MultipartRequest, ReplyBody, RequestBody};
pub use oxm::{MatchFields, Oxm, OxmHeader, OxmType};
pub use packet::{BufferId, PacketIn, PacketInReason, PacketOut};
pub use port::{
    Port, PortConfig, PortDescription, PortFeatures, PortMod, PortReason, PortState, PortStats,
    PortStatus,
};
pub use queue::{Queue, QueueId, QueueProperty, QueueStats};
pub use switch::{
    AsyncConfig, Capabilities, ConfigFlags, Description, Features, Role, RoleMessage, SwitchConfig,
};
pub use table::{FeatureId, TableFeatures, TableId, TableMod, TableProperty, TableStats};

/// The wire version of OpenFlow 1.3.
pub const VERSION: u8 = 4;

/// The experimenter id of Sensor OpenFlow's fields and messages: a locally administered OUI.
pub const SOF_EXPERIMENTER: u32 = 0x0002_534f;
