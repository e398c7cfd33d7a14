//! Routing by attribute: consumers ask for readings by their values, and get those and no others.
//!
//! This is content-based publish/subscribe, done by ordinary flows. A *consumer* is a mote, which
//! states its [`sof_radio::Interests`] over its control channel, or a name in your program:
//!
//! ```
//! use sof_control::hub::{Event, Keys};
//! use sof_control::policy::Choice;
//! use sof_control::{Config, Controller};
//! use sof_radio::channel::{Epoch, Security};
//! use sof_wire::openflow::Body;
//!
//! let config = Config::new(Keys::Network(Security::Unprotected), Epoch::new(1));
//! let mut controller = Controller::new(config, Some("balanced".parse::<Choice>()?.build()));
//! controller.set_interests("alarm", ["u16@4==7,i16@6>30".parse()?]);
//!
//! // After each `poll_packet`:
//! while let Some((mote, event)) = controller.poll_event() {
//!     if let Event::Message(message) = event
//!         && let Body::PacketIn(packet_in) = message.message().body
//!     {
//!         for name in controller.recipients(mote, &packet_in).into_iter().flatten() {
//!             println!("{name} gets the frame {:02x?}", packet_in.data);
//!         }
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! It applies to packets without addresses, and to those for the address [`sof_radio::CONSUMERS`].
//! All of them travel on one tree: the policy's routes to the sinks, joined by the controller as
//! their root. A mote sends a packet over each of its tree's links beyond which somebody wants it,
//! except the link that it came by. So a packet crosses no link twice, and one that nobody wants
//! never leaves its source. `docs/attributes.md` has the details.

mod consumers;
mod distribution;
mod flows;
mod interest;
mod loop_guard;
mod tree;

pub(crate) use consumers::Consumers;
pub use consumers::{Consumer, MAX_INTERESTS, Status};
pub(crate) use distribution::Distribution;
pub(crate) use flows::{COOKIE, Fit, Outlets};
pub use interest::{Interest, InterestError};
pub(crate) use tree::SharedTree;
