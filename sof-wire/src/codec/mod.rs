//! What every format is made of: checked reading, writing, lists, and the macros that turn a
//! layout into both.

#[macro_use]
mod bits;
#[macro_use]
mod layout;
#[macro_use]
mod numbers;
#[macro_use]
mod owned;

pub(crate) mod addresses;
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
mod writer;

pub(crate) use bits::Bits;
pub use error::{DecodeError, EncodeError, Part, Problem};
pub use list::{Item, Items, List};
pub use mac::MacAddress;
#[cfg(feature = "serde")]
pub(crate) use mac::octets_from_text;
pub use name::Name;
pub(crate) use numbers::Lowercase;
pub(crate) use reader::{Parse, Reader};
pub use writer::Encode;
pub(crate) use writer::{Emit, Writer};
