//! Linux network interfaces, as sources and sinks of the frames that are on the wire.

mod link;
mod offload;
mod socket;

use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::{AsRawFd, OwnedFd};
use std::task::{Context, Poll, ready};

use nix::libc;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, getsockopt, recvmsg, sendmsg, sockopt};
use tokio::io::unix::AsyncFd;

pub use link::{Link, LinkWatch};
use offload::Offload;

const ADDRESSES_LEN: usize = 12;
const TAG_LEN: usize = 4;

/// The longest IPv6 packet, in a frame that has two tags left in it.
const MAX_FRAME_LEN: usize = ADDRESSES_LEN + 2 * TAG_LEN + 2 + 40 + 65_535;

/// An interface that is open, and promiscuous for as long.
#[derive(Debug)]
pub struct Interface(AsyncFd<OwnedFd>);

impl Interface {
    pub fn open(link: &Link) -> io::Result<Self> {
        socket::register(socket::open(link.index)?).map(Self)
    }

    /// Fails if the frame is too long for the link, or the queue is full.
    pub fn send(&self, frame: &[u8]) -> io::Result<()> {
        let parts = [IoSlice::new(&Offload::NOTHING_TO_DO), IoSlice::new(frame)];
        sendmsg::<()>(self.0.as_raw_fd(), &parts, &[], MsgFlags::empty(), None)?;
        Ok(())
    }

    /// A link that goes down leaves an error behind, which would fail the first send after its return.
    pub fn forget_outage(&self) {
        let _ = getsockopt(&self.0, sockopt::SocketError);
    }

    pub fn poll_receive<'i>(
        &self,
        cx: &mut Context<'_>,
        inbox: &'i mut Inbox,
    ) -> Poll<io::Result<Arrival<'i>>> {
        loop {
            let mut readiness = ready!(self.0.poll_read_ready(cx))?;
            if let Ok(receipt) = readiness.try_io(|socket| inbox.fill(socket.get_ref())) {
                return Poll::Ready(receipt.map(|receipt| inbox.open(receipt)));
            }
        }
    }
}

/// The memory for receiving, which any number of interfaces can share.
#[derive(Debug)]
pub struct Inbox {
    /// A frame is read in behind room for its tag.
    frame: Vec<u8>,
    control: Vec<u8>,
    segment: Vec<u8>,
}

/// What the kernel says of the frame in an [`Inbox`].
struct Receipt {
    length: usize,
    tag: Option<[u8; TAG_LEN]>,
    offload: Offload,
}

impl Inbox {
    pub fn new() -> Self {
        let control = nix::cmsg_space!(libc::tpacket_auxdata);
        Self { frame: vec![0; TAG_LEN + MAX_FRAME_LEN], control, segment: Vec::new() }
    }

    fn fill(&mut self, socket: &OwnedFd) -> io::Result<Receipt> {
        let mut header = [0; Offload::LEN];
        let mut parts = [IoSliceMut::new(&mut header), IoSliceMut::new(&mut self.frame[TAG_LEN..])];
        let (socket, control) = (socket.as_raw_fd(), Some(self.control.as_mut_slice()));
        let message = recvmsg::<()>(socket, &mut parts, control, MsgFlags::empty())?;
        let length = (message.bytes.checked_sub(Offload::LEN))
            .filter(|&length| {
                length >= ADDRESSES_LEN && !message.flags.contains(MsgFlags::MSG_TRUNC)
            })
            .ok_or(io::ErrorKind::InvalidData)?;
        let tag = message.cmsgs()?.find_map(|control| match control {
            ControlMessageOwned::Unknown(auxiliary) => stripped_tag(&auxiliary.data_bytes),
            _ => None,
        });
        Ok(Receipt { length, tag, offload: Offload::parse(header) })
    }

    fn open(&mut self, Receipt { length, tag, mut offload }: Receipt) -> Arrival<'_> {
        let mut frame = &mut self.frame[..TAG_LEN + length];
        if let Some(tag) = tag {
            frame.copy_within(TAG_LEN..TAG_LEN + ADDRESSES_LEN, 0);
            frame[ADDRESSES_LEN..][..TAG_LEN].copy_from_slice(&tag);
            offload.shift(TAG_LEN);
        } else {
            frame = &mut frame[TAG_LEN..];
        }
        Arrival { frame, offload, segment: &mut self.segment }
    }
}

/// The outer VLAN tag, which the kernel takes out of every frame and tells of in `PACKET_AUXDATA`.
fn stripped_tag(auxiliary: &[u8]) -> Option<[u8; TAG_LEN]> {
    use std::mem::offset_of;

    use libc::tpacket_auxdata as Auxiliary;

    let short = |at| Some(u16::from_ne_bytes(*auxiliary.get(at..)?.first_chunk()?));
    let status = auxiliary.get(offset_of!(Auxiliary, tp_status)..)?.first_chunk()?;
    let protocol = short(offset_of!(Auxiliary, tp_vlan_tpid))?;
    let control = short(offset_of!(Auxiliary, tp_vlan_tci))?;
    let is_tagged = u32::from_ne_bytes(*status) & libc::TP_STATUS_VLAN_VALID != 0;
    is_tagged.then(|| (u32::from(protocol) << 16 | u32::from(control)).to_be_bytes())
}

/// One read from an interface, which may stand for many frames.
pub struct Arrival<'i> {
    frame: &'i mut [u8],
    offload: Offload,
    segment: &'i mut Vec<u8>,
}

impl Arrival<'_> {
    /// Gives `take` each frame as a wire would carry it. `None` if that cannot be worked out.
    pub fn unpack(self, take: impl FnMut(&[u8])) -> Option<()> {
        self.offload.finish(self.frame, self.segment, take)
    }
}
