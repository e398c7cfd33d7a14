//! The capacities that are chosen when the library is built, and the storage that they need.
//!
//! C must know each object's size as a constant, for any target and capacities. So a size is a
//! formula, which cbindgen copies into the header. It is an upper bound, and `Handle::new` does not
//! compile if an object outgrows it.

use sof_agent::{Agent, Fixed, FixedMemory, sized};

/// The number in the environment variable `$name` at build time, or else `$default`.
macro_rules! setting {
    ($name:literal, $default:expr) => {
        match option_env!($name) {
            None => $default,
            Some(text) => match usize::from_str_radix(text, 10) {
                Ok(number) => number,
                Err(_) => panic!(concat!($name, " must be a decimal number")),
            },
        }
    };
}

// `cbindgen.toml` defines these for C, with the same defaults.
const SOF_FLOWS: usize = setting!("SOF_FLOWS", 32);
const SOF_GROUPS: usize = setting!("SOF_GROUPS", 2);
const SOF_TABLE_BYTES: usize = setting!("SOF_TABLE_BYTES", 40 * SOF_FLOWS);
pub(crate) const SOF_NEIGHBOURS: usize = setting!("SOF_NEIGHBOURS", 10);
const SOF_PORTS: usize = setting!("SOF_PORTS", 4);
pub(crate) const SOF_FRAME: usize = setting!("SOF_FRAME", 132);
const SOF_COMPLETE: usize = cfg!(feature = "complete") as usize;
const SOF_ANY_FORMAT: usize = cfg!(feature = "any-format") as usize;
const SOF_POINTER_SIZE: usize = size_of::<usize>();

type Table = sized!(Fixed {
    flows: SOF_FLOWS,
    bytes: SOF_TABLE_BYTES,
    groups: SOF_GROUPS,
    buckets: 4 * SOF_GROUPS,
});

/// The agent of a `sof_agent`.
pub(crate) type PlainAgent =
    Agent<Table, sized!(FixedMemory { ports: SOF_PORTS, frame: SOF_FRAME })>;

/// The agent of a device, a mote or a leaf.
#[cfg(feature = "complete")]
pub(crate) type NodeAgent = Agent<Table, sized!(FixedMemory { ports: 0 })>;
#[cfg(not(feature = "complete"))]
pub(crate) type NodeAgent =
    sized!(sof_agent::LeanAgent { flows: SOF_FLOWS, bytes: SOF_TABLE_BYTES, groups: SOF_GROUPS });

/// That agent, as a mote or a leaf holds it.
#[cfg(feature = "any-format")]
pub(crate) type MoteAgent = sof_radio::AnyFormat<NodeAgent>;
#[cfg(not(feature = "any-format"))]
pub(crate) type MoteAgent = NodeAgent;

/// The bytes in each queue of a device, a mote or a leaf.
pub(crate) const BUFFER: usize = 256;
/// The longest OpenFlow message of a device, a mote or a leaf. The lean agent takes 304 bytes.
pub(crate) const MESSAGE: usize = if cfg!(feature = "complete") { 384 } else { 304 };

// The numbers below come from `size_of` on 32-bit and 64-bit targets, with some 128 bytes to spare.

/// Part of an object's size: a complete agent's table.
pub const SOF_TABLE_SIZE: usize = SOF_TABLE_BYTES + 80 * SOF_FLOWS + 224 * SOF_GROUPS;
/// Part of an object's size: the agent of a device, a mote or a leaf, and all pointers.
pub const SOF_NODE_SIZE: usize = 28 * SOF_POINTER_SIZE
    + SOF_COMPLETE * (1520 + SOF_TABLE_SIZE)
    + (1 - SOF_COMPLETE) * (920 + SOF_TABLE_BYTES + 46 * SOF_FLOWS + 52 * SOF_GROUPS);

/// The 64-bit words in a `sof_agent`.
pub const SOF_AGENT_WORDS: usize =
    (2384 + 44 * SOF_POINTER_SIZE + SOF_TABLE_SIZE + 112 * SOF_PORTS + 8 * SOF_FRAME) / 8;
/// The 64-bit words in a `sof_device`.
pub const SOF_DEVICE_WORDS: usize = (728 + SOF_NODE_SIZE) / 8;
/// The 64-bit words in a `sof_mote`.
pub const SOF_MOTE_WORDS: usize =
    (2136 + SOF_NODE_SIZE + 96 * SOF_ANY_FORMAT + 76 * SOF_NEIGHBOURS) / 8;
/// The 64-bit words in a `sof_leaf`.
pub const SOF_LEAF_WORDS: usize = (1360 + SOF_NODE_SIZE + 96 * SOF_ANY_FORMAT) / 8;
/// The 64-bit words in a `sof_line`.
pub const SOF_LINE_WORDS: usize = (280 + 8 * SOF_POINTER_SIZE) / 8;
