//! Routes, and the checksum by which a controller tells whether a mote has them.

use super::CONTROLLER;
use crate::codec::checksum;

record! {
    /// Where a mote sends the packets for one destination.
    pub struct Route {
        /// The neighbour that takes them.
        pub next_hop: u16,
        /// The node that they are for.
        pub destination: u16,
    }
}

number! {
    /// The paper's checksum of a routing table.
    ///
    /// It is a plain sum, so it cannot see two routes trade their next hops. A
    /// [`Digest`](crate::openflow::Digest) can.
    pub struct RouteChecksum(u16) {}
}

impl RouteChecksum {
    /// The checksum of a table, in any order. Direct routes to neighbours do not count, unless the
    /// neighbour is the controller.
    ///
    /// Each address is summed with its bytes swapped, as the authors' controller appears to do. No
    /// device has confirmed that.
    ///
    /// ```
    /// use sof_wire::sdwsn::{CONTROLLER, Route, RouteChecksum};
    ///
    /// let uplink = Route { destination: CONTROLLER, next_hop: 2 };
    /// assert_eq!(RouteChecksum::of([uplink]), RouteChecksum(0xfcfe));
    /// ```
    pub fn of(routes: impl IntoIterator<Item = Route>) -> Self {
        let addresses = routes
            .into_iter()
            .filter(|route| route.destination == CONTROLLER || route.destination != route.next_hop)
            .flat_map(|route| [route.destination, route.next_hop]);
        Self(checksum::of_words(addresses.map(u16::swap_bytes)))
    }
}
