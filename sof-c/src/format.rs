//! Packet formats, as constants that C names by address, so that it links only their parsers.

use sof_agent::{Addresses, PacketFormat};
use sof_radio::DataFormat;

use crate::pointers::check;
use crate::result::{Result, SOF_ERR_INVALID, SOF_ERR_UNSUPPORTED, require};

/// A packet format, which says where a packet's addresses are: one of the `sof_format_` constants.
#[derive(Debug)]
pub struct sof_format {
    kind: u32,
    is_sdwsn: bool,
    pub(crate) of_agent: PacketFormat,
    /// `None` for Ethernet, which neither a mote nor a device carries.
    of_mote: Option<DataFormat>,
}

/// The `kind` of every `sof_format`, by which a pointer to something else is refused.
const KIND: u32 = u32::from_be_bytes(*b"sofF");

impl sof_format {
    const fn new(of_agent: PacketFormat, of_mote: Option<DataFormat>) -> Self {
        Self { kind: KIND, is_sdwsn: false, of_agent, of_mote }
    }

    const fn addressed(read: fn(&[u8]) -> Option<Addresses>) -> Self {
        Self::new(PacketFormat::addressed(read), Some(DataFormat::addressed(read)))
    }

    /// The setting for a mote whose configuration names `format`.
    pub(crate) fn of_mote(format: Option<&Self>) -> Result<DataFormat> {
        match format {
            None | Some(Self { is_sdwsn: true, .. }) => Ok(DataFormat::SDWSN),
            Some(&Self { of_mote: Some(other), .. }) if cfg!(feature = "any-format") => Ok(other),
            Some(_) => Err(SOF_ERR_UNSUPPORTED),
        }
    }

    /// The setting for a device whose configuration names `format`.
    pub(crate) const fn of_device(format: Option<&Self>) -> Result<Option<PacketFormat>> {
        match format {
            None => Ok(Some(PacketFormat::UNADDRESSED)),
            Some(Self { is_sdwsn: true, .. }) => Ok(None),
            Some(Self { of_mote: None, .. }) => Err(SOF_ERR_UNSUPPORTED),
            Some(other) => Ok(Some(other.of_agent)),
        }
    }

    /// The format at `pointer`, or `None` if that is null.
    ///
    /// # Safety
    ///
    /// `pointer` must be null or valid.
    pub(crate) unsafe fn read(pointer: *const Self) -> Result<Option<&'static Self>> {
        if pointer.is_null() {
            return Ok(None);
        }
        check(pointer)?;
        // SAFETY: The pointer is valid, aligned and not null. Any bits will do for `kind`, which
        // shows that this is one of the statics.
        unsafe { require((*pointer).kind == KIND, SOF_ERR_INVALID).map(|()| pointer.as_ref()) }
    }
}

/// Packets with SDWSN's forwarding header.
#[unsafe(no_mangle)]
pub static sof_format_sdwsn: sof_format =
    sof_format { is_sdwsn: true, ..sof_format::new(PacketFormat::SDWSN, Some(DataFormat::SDWSN)) };

/// Packets with MINI-FLOW's header.
#[unsafe(no_mangle)]
pub static sof_format_mini_flow: sof_format =
    sof_format::new(PacketFormat::MINI_FLOW, Some(DataFormat::MINI_FLOW));

/// Packets without addresses, which flows match by their attributes.
#[unsafe(no_mangle)]
pub static sof_format_attributes: sof_format =
    sof_format::new(PacketFormat::UNADDRESSED, Some(DataFormat::ATTRIBUTES));

/// Packets whose addresses your `sof_read_addresses` finds.
#[unsafe(no_mangle)]
pub static sof_format_own: sof_format = sof_format::addressed(own_addresses);

/// Packets of ZigBee's network layer.
#[unsafe(no_mangle)]
pub static sof_format_zigbee: sof_format =
    sof_format::addressed(|packet| PacketFormat::ZIGBEE.addresses(packet));

/// Ethernet frames without their checksum. Only for a `sof_agent`.
#[unsafe(no_mangle)]
pub static sof_format_ethernet: sof_format = sof_format::new(PacketFormat::ETHERNET, None);

unsafe extern "C" {
    /// Yours to define if you name `sof_format_own`. Sets a packet's addresses, or returns `false`
    /// if the packet is not valid. Anyone in range can choose its bytes and its length.
    pub fn sof_read_addresses(
        packet: *const u8,
        length: usize,
        source: *mut u16,
        destination: *mut u16,
    ) -> bool;
}

fn own_addresses(packet: &[u8]) -> Option<Addresses> {
    let (mut source, mut destination) = (0, 0);
    // SAFETY: All three pointers outlive the call, as the function's declaration promises.
    let is_valid = unsafe {
        sof_read_addresses(packet.as_ptr(), packet.len(), &raw mut source, &raw mut destination)
    };
    is_valid.then_some(Addresses { source, destination })
}
