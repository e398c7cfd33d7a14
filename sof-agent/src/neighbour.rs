//! The ports of a [radio](crate::Config::radio), where a neighbour's port is its address.

use sof_wire::openflow::Port;

/// OpenFlow has no port 0, and OpenFlow 1.0's reserved ports, which tools still avoid, start after
/// this one.
pub(crate) const PORT_OF_ZERO: Port = Port(0xfeff);

/// The port of the neighbour with this address. Addresses from 0xfeff up have none.
pub const fn port(address: u16) -> Option<Port> {
    match address {
        0 => Some(PORT_OF_ZERO),
        1..0xfeff => Some(Port(address as u32)),
        _ => None,
    }
}

/// The address of the neighbour at `port`, if that is a neighbour's.
pub const fn address(port: Port) -> Option<u16> {
    match port {
        PORT_OF_ZERO => Some(0),
        Port(address @ 1..0xfeff) => Some(address as u16),
        _ => None,
    }
}
