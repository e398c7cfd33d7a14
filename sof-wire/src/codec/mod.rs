//! What every format is made of: checked reading, writing, lists, and the macros that turn a
//! layout into both.
//!
//! Most layouts are read in two steps: a [`Checker`] passes over the bytes, and a [`View`], which
//! cannot fail, makes the value. Headers whose flags decide what follows use a [`Reader`].
//!
//! Each crate that calls an `#[inline]` function gets a copy of it. That is what makes a host fast
//! and what would fill a mote's flash, so the larger ones are inline only under an operating system.
//! There a list's walk is always inlined, so that its caller's `match` on each item merges with the
//! one on the item's type number, and the item is never built.

#[macro_use]
mod bits;
#[macro_use]
mod forwarded;
#[macro_use]
mod layout;
#[macro_use]
mod numbers;
#[macro_use]
mod owned;

pub(crate) mod addresses;
mod check;
pub(crate) mod checksum;
mod error;
#[cfg(feature = "arbitrary")]
pub(crate) mod generate;
#[cfg(feature = "serde")]
pub(crate) mod json;
pub(crate) mod length;
mod list;
mod mac;
mod name;
mod reader;
pub(crate) mod tlv;
mod view;
mod writer;

pub(crate) use bits::Bits;
pub(crate) use check::{Checker, Fields, Layout};
pub use error::{DecodeError, EncodeError, FromStrError, Part, Problem};
pub use list::{Item, Items, List};
pub use mac::MacAddress;
#[cfg(feature = "serde")]
pub(crate) use mac::octets_from_text;
pub use name::Name;
pub(crate) use numbers::Lowercase;
pub(crate) use reader::{Parse, Reader};
pub(crate) use view::{View, seldom};
pub use writer::Encode;
pub(crate) use writer::{Emit, Writer};
