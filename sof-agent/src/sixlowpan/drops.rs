//! Counts of what 6LoWPAN drops, by cause.

use core::fmt;

use super::Error;

macro_rules! causes {
    ($($(#[$meta:meta])* $cause:ident: $name:literal,)*) => {
        /// Why a frame gave no packet, or a packet was not sent.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Cause {
            $($(#[$meta])* $cause,)*
        }

        impl Cause {
            const ALL: &[Self] = &[$(Self::$cause,)*];

            /// The cause's name in text and JSON.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$cause => $name,)* }
            }
        }
    };
}

causes! {
    /// A frame that is no data frame, is empty, or belongs to another protocol.
    NotLowpan: "not_6lowpan",
    /// A frame with link-layer security.
    Secured: "secured",
    /// A frame with a header that is not read, such as HC1.
    Unsupported: "unsupported",
    /// A frame or packet that breaks a rule of its format.
    Malformed: "malformed",
    /// A frame that needs a context which was not given.
    UnknownContext: "unknown_context",
    /// A packet, or a frame of one, that is longer than the MTU or the buffer.
    TooLong: "too_long",
    /// A fragment that had been received before.
    Duplicate: "duplicate",
    /// A fragment that was given up because a later one had other bytes for the same place.
    Overlapped: "overlapped",
    /// A fragment whose packet was not complete in time.
    Incomplete: "incomplete",
    /// A fragment that was given up to make room for a newer packet.
    Evicted: "evicted",
    /// An Ethernet frame that has a VLAN tag, or carries something other than IPv6.
    NotIpv6: "not_ipv6",
    /// A packet for an Ethernet address that stands for no known neighbour.
    UnknownNeighbour: "unknown_neighbour",
    /// A packet of which the radio refused a frame.
    RadioBusy: "radio_busy",
}

impl From<Error> for Cause {
    fn from(error: Error) -> Self {
        match error {
            Error::NotLowpan => Self::NotLowpan,
            Error::Secured => Self::Secured,
            Error::Unsupported(_) => Self::Unsupported,
            Error::UnknownContext(_) => Self::UnknownContext,
            Error::TooLong => Self::TooLong,
            _ => Self::Malformed,
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl core::error::Error for Cause {}

/// A count for each [`Cause`]. It prints as in `3 duplicate, 1 incomplete`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Drops([u64; Cause::ALL.len()]);

impl Drops {
    pub(super) const NONE: Self = Self([0; _]);

    /// The count for one cause.
    pub fn of(&self, cause: Cause) -> u64 {
        self.0.get(cause as usize).copied().unwrap_or(0)
    }

    /// The sum over all causes.
    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }

    /// The causes that have occurred, with their counts.
    pub fn iter(&self) -> impl Iterator<Item = (Cause, u64)> {
        Cause::ALL.iter().copied().zip(self.0).filter(|&(_, count)| count != 0)
    }

    pub(super) fn add(&mut self, cause: Cause, count: u16) {
        if let Some(sum) = self.0.get_mut(cause as usize) {
            *sum += u64::from(count);
        }
    }
}

impl fmt::Display for Drops {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().enumerate().try_for_each(|(index, (cause, count))| {
            write!(f, "{}{count} {cause}", if index == 0 { "" } else { ", " })
        })
    }
}
