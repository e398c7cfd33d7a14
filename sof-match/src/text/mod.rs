//! Parses and prints flows, groups and meters as text.
//!
//! The syntax is `ovs-ofctl`'s, with `sof_src`, `sof_dst`, `cav` and named attributes added;
//! `docs/flows.md` is its reference. [`FlowFile`] reads a whole file, [`parse_flow`] and
//! [`parse_group`] one line, and [`str::parse`] a [`Match`](crate::Match). [`Text`] prints.
//!
//! ```
//! use sof_match::text::{Text, parse_flow};
//!
//! let mut buffer = [0; 128];
//! let flow = parse_flow("priority=20, sof_src=0x796f/0xff00, actions=3", &mut buffer)?;
//! assert_eq!(flow.priority, 20);
//! assert_eq!(
//!     Text(flow).to_string(),
//!     "priority=20,eth_type=0x0802,sof_src=0x7900/0xff00,actions=output:3",
//! );
//!
//! let error = parse_flow("tcp,tp_dst=http,actions=drop", &mut buffer).unwrap_err();
//! assert_eq!(error.to_string(), "line 1, column 12: `http` is not a number from 0 to 65535");
//! # Ok::<(), sof_match::text::SyntaxError>(())
//! ```
//!
//! What is parsed borrows a buffer that the caller lends. One of
//! [`Message::MAX_LEN`](sof_wire::openflow::Message::MAX_LEN) bytes holds anything that OpenFlow
//! can carry.

mod error;
mod names;
mod parse;
mod print;
mod spreadsheet;

pub use error::SyntaxError;
pub use parse::{FlowFile, parse_flow, parse_group};
pub use print::Text;
// Exported so that other crates' parsers of files with `#` comments, such as CSV tables, do not
// take a spreadsheet's error value like `#N/A` for a comment.
#[doc(hidden)]
pub use spreadsheet::spreadsheet_error;
