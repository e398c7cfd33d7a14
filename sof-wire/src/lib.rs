//! Zero-copy codecs for OpenFlow 1.3 and sensor networks, without `std` or a heap.
//!
//! Parsing checks a whole message once and gives a plain `Copy` value whose lists and payloads
//! borrow the input, so that reading it can neither fail nor panic. The same value, parsed or
//! written by hand, encodes itself.
//!
//! ```
//! use sof_wire::Encode;
//! use sof_wire::openflow::{Action, Body, Message, PacketOut, Port};
//!
//! let actions = [Action::output(Port::FLOOD)];
//! let flood = Message::new(7, PacketOut::new(&actions, b"frame"));
//! let mut buffer = [0; 64];
//! let bytes = flood.encode(&mut buffer)?;
//!
//! let Body::PacketOut(parsed) = Message::parse(bytes)?.body else { unreachable!() };
//! assert!(parsed.actions.iter().eq(actions));
//! assert_eq!(parsed.data, b"frame");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | module | format |
//! |---|---|
//! | [`openflow`] | OpenFlow 1.3, with Sensor OpenFlow's extensions |
//! | [`compact`] | any OpenFlow message, short enough for a radio |
//! | [`ieee802154`], [`zigbee`] | radio frames, and ZigBee's network layer |
//! | [`sdwsn`], [`elise`], [`directed`], [`mini_flow`], [`sd_ear`] | the packets of software-defined sensor networks |
//! | [`serial`] | frames between a sink and its controller |
//!
//! Every `parse` fails with a [`DecodeError`], and every [`encode`](Encode::encode) with an
//! [`EncodeError`].
//!
//! This crate judges structure, not meaning: it refuses only what it cannot delimit, and keeps
//! unknown types and experimenter bodies as bytes. Padding may hold anything and is written as
//! zeros.
//!
//! | feature | adds |
//! |---|---|
//! | `alloc` | `MessageBuf`, an owned message, and `Encode::encode_to_vec` |
//! | `bytes` | `Codec`, for tokio's `Framed` |
//! | `serde` | `Serialize` for parsed values, and `Deserialize` for each format's `…Buf` |
//! | `arbitrary` | `Arbitrary` for the `…Buf` of OpenFlow and the sensor formats, reaching every type |
//! | `defmt` | `defmt::Format`, for firmware logs |
//! | `sixlowpan` | The module `sixlowpan`, for IPv6 in radio frames. It has an error type of its own |

#![no_std]
#![forbid(unsafe_code)]
#![deny(clippy::expect_used, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)]

#[cfg(feature = "alloc")]
extern crate alloc;

#[macro_use]
mod codec;
#[doc(hidden)]
pub mod bare;
pub mod compact;
pub mod directed;
pub mod elise;
pub mod ieee802154;
pub mod mini_flow;
pub mod openflow;
mod position;
pub mod sd_ear;
pub mod sdwsn;
pub mod serial;
#[cfg(feature = "sixlowpan")]
pub mod sixlowpan;
pub mod zigbee;

pub use codec::{
    DecodeError, Encode, EncodeError, FromStrError, Item, Items, List, MacAddress, Name, Part,
    Problem,
};
pub use position::Position;
