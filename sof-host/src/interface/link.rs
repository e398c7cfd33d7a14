//! Which interfaces there are, and when that changes.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::task::{Context, Poll};

use nix::ifaddrs::getifaddrs;
use nix::libc::{self, c_int};
use nix::net::if_::InterfaceFlags;
use nix::sys::socket::{
    AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType, bind, recv, socket,
};
use sof_wire::MacAddress;
use tokio::io::unix::AsyncFd;

/// An Ethernet interface at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    pub name: String,
    pub index: c_int,
    pub address: MacAddress,
    /// Whether it is switched on and has a carrier.
    pub is_up: bool,
}

impl Link {
    pub fn all() -> io::Result<Vec<Self>> {
        let links = getifaddrs()?.filter_map(|entry| {
            let link = *entry.address?.as_link_addr()?;
            (link.hatype() == libc::ARPHRD_ETHER).then_some(Self {
                name: entry.interface_name,
                index: link.as_ref().sll_ifindex,
                address: MacAddress(link.addr()?),
                is_up: entry.flags.contains(InterfaceFlags::IFF_UP | InterfaceFlags::IFF_LOWER_UP),
            })
        });
        Ok(links.collect())
    }
}

/// Tells when [`Link::all`] may have changed.
///
/// The kernel's notices only ring the bell. Asking afresh stays right when some of them are lost.
#[derive(Debug)]
pub struct LinkWatch(AsyncFd<OwnedFd>);

impl LinkWatch {
    pub fn new() -> io::Result<Self> {
        let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
        let socket =
            socket(AddressFamily::Netlink, SockType::Raw, flags, SockProtocol::NetlinkRoute)?;
        bind(socket.as_raw_fd(), &NetlinkAddr::new(0, libc::RTMGRP_LINK as u32))?;
        super::socket::register(socket).map(Self)
    }

    /// Whether notices have come since the last call. The task is woken for the next.
    pub fn has_news(&self, cx: &mut Context<'_>) -> bool {
        let discard =
            |socket: &AsyncFd<_>| Ok(recv(socket.as_raw_fd(), &mut [0], MsgFlags::empty())?);
        let mut has_news = false;
        while let Poll::Ready(Ok(mut readiness)) = self.0.poll_read_ready(cx) {
            has_news |= readiness.try_io(discard).is_ok();
        }
        has_news
    }
}
