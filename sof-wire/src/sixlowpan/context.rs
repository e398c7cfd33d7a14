//! Contexts: the prefixes that the devices of a network share, so that packets can leave them out.

use core::fmt;
use core::net::Ipv6Addr;
use core::str::FromStr;

/// A prefix with the number by which packets refer to it, written as in `0=2001:db8::/64`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Context {
    id: u8,
    prefix: Ipv6Addr,
    length: u8,
}

/// A context's number or prefix is out of range, or its text is not of the right form.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a context is a number from 0 to 15 and an IPv6 prefix, as in 0=2001:db8::/64")]
#[non_exhaustive]
pub struct ContextError;

impl Context {
    /// The context `id`, from 0 to 15, which stands for the first `length` bits of `prefix`.
    pub const fn new(id: u8, prefix: Ipv6Addr, length: u8) -> Result<Self, ContextError> {
        if id as usize >= Contexts::COUNT || length > 128 {
            return Err(ContextError);
        }
        let prefix = Ipv6Addr::from_bits(prefix.to_bits() & !u128::MAX.unbounded_shr(length as _));
        Ok(Self { id, prefix, length })
    }

    /// The context's number.
    pub const fn id(&self) -> u8 {
        self.id
    }

    /// The address of this prefix and the interface identifier of `address`. A prefix of more than
    /// 64 bits overrules the identifier (RFC 6282, section 3.1.1).
    pub(super) const fn complete(&self, address: Ipv6Addr) -> Ipv6Addr {
        let identifier = address.to_bits() as u64 as u128;
        let uncovered = u128::MAX.unbounded_shr(self.length as _);
        Ipv6Addr::from_bits(self.prefix.to_bits() | identifier & uncovered)
    }

    /// The multicast address of RFC 3306 that embeds this prefix, from its six other bytes.
    pub(super) fn multicast(&self, [scope, reserved, group @ ..]: [u8; 6]) -> Ipv6Addr {
        let start = u32::from_be_bytes([0xff, scope, reserved, self.length.min(64)]);
        let (prefix, group) = (self.prefix.to_bits() >> 64, u32::from_be_bytes(group));
        Ipv6Addr::from_bits(u128::from(start) << 96 | prefix << 32 | u128::from(group))
    }
}

/// Without `NUMBER=` the context is 0, and without `/LENGTH` the prefix has 64 bits.
impl FromStr for Context {
    type Err = ContextError;

    fn from_str(text: &str) -> Result<Self, ContextError> {
        let (id, prefix) = text.split_once('=').unwrap_or(("0", text));
        let (prefix, length) = prefix.split_once('/').unwrap_or((prefix, "64"));
        match (id.trim().parse(), prefix.trim().parse(), length.trim().parse()) {
            (Ok(id), Ok(prefix), Ok(length)) => Self::new(id, prefix, length),
            _ => Err(ContextError),
        }
    }
}

impl fmt::Display for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}/{}", self.id, self.prefix, self.length)
    }
}

/// The contexts of a network: at most one for each number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Contexts([Option<Context>; Self::COUNT]);

impl Contexts {
    const COUNT: usize = 16;

    /// No contexts, as in a network that compresses only link-local and multicast addresses.
    pub const NONE: Self = Self([None; Self::COUNT]);

    /// Adds `context`, and returns the one that had its number before.
    pub fn insert(&mut self, context: Context) -> Option<Context> {
        self.0.get_mut(usize::from(context.id))?.replace(context)
    }

    /// The context with the number `id`.
    pub fn get(&self, id: u8) -> Option<Context> {
        *self.0.get(usize::from(id))?
    }

    /// The first context from which `address` can be completed.
    pub(super) fn covering(&self, address: Ipv6Addr) -> Option<&Context> {
        self.0.iter().flatten().find(|context| context.complete(address) == address)
    }
}

impl FromIterator<Context> for Contexts {
    fn from_iter<T: IntoIterator<Item = Context>>(contexts: T) -> Self {
        let mut all = Self::NONE;
        contexts.into_iter().for_each(|context| _ = all.insert(context));
        all
    }
}
