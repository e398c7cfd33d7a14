//! The formats of data packets, which are those that go through the flow tables.
//!
//! The channel and discovery always have SDWSN's forwarding header. Data has it too, unless the
//! mote's type and [`DataFormat`] choose otherwise. [`framing`] says how the two are told apart on
//! the air.

mod framing;
mod mini_flow;

use sof_agent::{DestinationAttributes, LeanFormat, PacketFormat};
use sof_match::Addresses;
use sof_wire::openflow::Port;
use sof_wire::sdwsn::{CONTROLLER, FIRST_TTL};

use crate::channel::extension;
use crate::config::is_mote;
pub use framing::{Framed, control_part, flood_identity, is_for_sink};
pub use mini_flow::{name_candidate, start as start_mini_flow};

/// The format of a network's data packets, which must be the same on all its motes. Give it to
/// [`Mote::with_format`](crate::Mote::with_format).
///
/// | format | longest packet | added on the air | `eth_type` |
/// |---|---|---|---|
/// | [`SDWSN`](Self::SDWSN), [`MINI_FLOW`](Self::MINI_FLOW) | 116 bytes | nothing | 0x0802 |
/// | [`ATTRIBUTES`](Self::ATTRIBUTES) | 113 bytes | 3 bytes | 0x0808 |
/// | [your own](Self::addressed) | 113 bytes | 3 bytes | 0x0802 |
///
/// Flows and the application never see the added bytes, so a comparison's offset counts from the
/// packet's own first byte.
#[derive(Clone, Copy, Debug)]
pub struct DataFormat {
    pub(crate) kind: FormatKind,
    pub(crate) of_agent: PacketFormat,
    pub(crate) attributes: DestinationAttributes,
}

impl DataFormat {
    /// Packets with SDWSN's forwarding header, as on a mote that makes no choice.
    pub const SDWSN: Self = Self::new(FormatKind::Sdwsn, PacketFormat::SDWSN);

    /// MINI-FLOW's [data packets](sof_wire::mini_flow::Packet). A mote names the next hop as the
    /// packet's candidate, and `NORMAL` follows a source route.
    pub const MINI_FLOW: Self =
        Self::new(FormatKind::MiniFlow, PacketFormat::addressed(mini_flow::addresses));

    /// Packets without addresses, which flows know only by their attributes. `NORMAL` leads to a
    /// sink. For quenching they all have the same destination, unless
    /// [`attributes`](Self::attributes) is used.
    pub const ATTRIBUTES: Self = Self::attributes(DestinationAttributes::NONE);

    /// Like [`ATTRIBUTES`](Self::ATTRIBUTES), but each combination of values of these attributes
    /// may have an unanswered table-miss packet-in of its own.
    pub const fn attributes(destination: DestinationAttributes) -> Self {
        Self {
            attributes: destination,
            ..Self::new(FormatKind::Attributes, PacketFormat::UNADDRESSED)
        }
    }

    /// A format of your own. `read` gives a packet's addresses, or `None` if it is invalid.
    ///
    /// The addresses are those of motes, with 257 for any sink, and 0 for every mote.
    pub const fn addressed(read: fn(&[u8]) -> Option<Addresses>) -> Self {
        Self::own(PacketFormat::addressed(read))
    }

    /// A format of the user's own, which only the agent reads.
    pub(crate) const fn own(of_agent: PacketFormat) -> Self {
        Self::new(FormatKind::Own, of_agent)
    }

    const fn new(kind: FormatKind, of_agent: PacketFormat) -> Self {
        Self { kind, of_agent, attributes: DestinationAttributes::NONE }
    }

    /// The valid packet at the start of `bytes`, without any padding, and its addresses. One
    /// without addresses counts as being for a sink. Not for SDWSN.
    pub(crate) fn check<'p>(&self, bytes: &'p [u8]) -> Option<(&'p [u8], Addresses)> {
        let packet = match self.kind {
            FormatKind::MiniFlow => mini_flow::check(bytes)?,
            _ => bytes,
        };
        let addresses = match self.kind {
            FormatKind::Attributes => Addresses { source: NO_ADDRESS, destination: CONTROLLER },
            _ => self.of_agent.addresses(packet)?,
        };
        (1..=self.kind.max_packet_len()).contains(&packet.len()).then_some((packet, addresses))
    }
}

impl LeanFormat for DataFormat {
    const NOTES_LOST_PACKET_INS: bool = true;

    fn has_addresses(&self) -> bool {
        self.kind != FormatKind::Attributes
    }

    fn source_routed_port(&self, mote: u16, packet: &[u8]) -> Option<Port> {
        let next = (self.kind == FormatKind::MiniFlow).then(|| mini_flow::next_hop(packet, mote));
        next.flatten().filter(|&next| is_mote(next)).map(|next| Port(next.into()))
    }
}

/// What stands for an address that a packet does not have.
pub const NO_ADDRESS: u16 = 0xffff;

/// Which [`DataFormat`] a mote or a packet has, as far as the air and the controller can tell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u16)]
pub enum FormatKind {
    /// [`DataFormat::SDWSN`].
    #[default]
    Sdwsn = extension::SDWSN_FORMAT,
    /// [`DataFormat::MINI_FLOW`].
    MiniFlow = extension::MINI_FLOW_FORMAT,
    /// [`DataFormat::attributes`].
    Attributes = extension::ATTRIBUTES_FORMAT,
    /// [`DataFormat::addressed`].
    Own = extension::OWN_FORMAT,
}

impl FormatKind {
    /// The format that the flags of a mote's [capabilities](extension::CAPABILITIES) state.
    pub const fn of_capabilities(flags: u16) -> Self {
        match flags & extension::FORMAT {
            extension::MINI_FLOW_FORMAT => Self::MiniFlow,
            extension::ATTRIBUTES_FORMAT => Self::Attributes,
            extension::OWN_FORMAT => Self::Own,
            _ => Self::Sdwsn,
        }
    }
}

/// What a mote keeps about its format. Code that is generic over this is compiled without the other
/// formats for [`SdwsnOnly`], so that they cost such firmware nothing.
pub trait Carrier: Copy {
    /// Whether the format may be another than SDWSN.
    const MAY_BE_OTHER: bool;

    fn new(format: DataFormat) -> Self;

    /// `None` if the format is SDWSN.
    fn other(&mut self) -> Option<&mut OtherFormat>;

    /// The format, unless it is SDWSN.
    #[inline(always)]
    fn other_format(mut self) -> Option<DataFormat> {
        self.other().map(|other| other.format)
    }
}

/// The [`Carrier`] of a mote whose type leaves no choice of format.
#[derive(Clone, Copy, Debug)]
pub struct SdwsnOnly;

impl Carrier for SdwsnOnly {
    const MAY_BE_OTHER: bool = false;

    #[inline(always)]
    fn new(_: DataFormat) -> Self {
        Self
    }

    #[inline(always)]
    fn other(&mut self) -> Option<&mut OtherFormat> {
        None
    }
}

/// A format other than SDWSN, and the TTL for packets that have no room for one.
#[derive(Clone, Copy, Debug)]
pub struct OtherFormat {
    pub format: DataFormat,
    /// The TTL in the shim of each packet that the agent now outputs. While a packet runs through
    /// the table it is that packet's. Otherwise it is that of the last packet which the agent has
    /// kept back, so that a loop ends even if every mote on it delays its packets.
    pub ttl: u8,
}

impl Carrier for Option<OtherFormat> {
    const MAY_BE_OTHER: bool = true;

    fn new(format: DataFormat) -> Self {
        (format.kind != FormatKind::Sdwsn).then_some(OtherFormat { format, ttl: FIRST_TTL })
    }

    fn other(&mut self) -> Option<&mut OtherFormat> {
        self.as_mut()
    }
}
