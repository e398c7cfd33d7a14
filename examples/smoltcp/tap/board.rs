//! A board for the switch on Linux: a TAP interface for Ethernet, and UDP on loopback for the air.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, SystemTime};

use smoltcp::phy::{self, Medium, TunTapInterface};
use smoltcp::wire::{EthernetAddress, IpCidr};
use sof_agent::Instant;
use sof_agent::sixlowpan::{Context, Contexts};
use sof_agent::sof_wire::ieee802154::{Address, Frame, MAX_LEN};
use sof_smoltcp::{Radio, Settings, Storage, Switch};

/// The switch hears each datagram to this port as a radio frame with its FCS.
pub const HEARD: SocketAddr = loopback(5001);

/// The switch sends its radio frames to this port.
pub const SENT: SocketAddr = loopback(5002);

/// How often the board looks for radio frames.
const AIR_POLL: Duration = Duration::from_millis(5);

const fn loopback(port: u16) -> SocketAddr {
    SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), port)
}

pub fn contexts() -> Contexts {
    Contexts::from_iter(Context::new(0, Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 0), 64))
}

struct Air<'a>(&'a UdpSocket);

impl Radio for Air<'_> {
    fn transmit(&mut self, frame: &Frame<'_>) -> bool {
        frame.encode_with_fcs(&mut [0; MAX_LEN]).is_ok_and(|it| self.0.send_to(it, SENT).is_ok())
    }
}

/// Runs mote 1 at 192.0.2.2 on the interface `tap`, for a controller at 192.0.2.1, until it fails.
pub fn run(tap: &str) -> io::Result<()> {
    let (mut device, air) = (TunTapInterface::new(tap, Medium::Ethernet)?, UdpSocket::bind(HEARD)?);
    let settings = Settings {
        mac: EthernetAddress([2, 0, 0, 0, 0, 1]),
        ip: IpCidr::new(Ipv4Addr::new(192, 0, 2, 2).into(), 24),
        controller: (Ipv4Addr::new(192, 0, 2, 1), 6653).into(),
        seed: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64,
        pan: 0xabcd,
        address: Address::Short(1),
        contexts: contexts(),
    };
    let (start, mut storage) = (std::time::Instant::now(), Storage::EMPTY);
    let now = || Instant::ZERO + start.elapsed();
    let mut switch = Switch::new(now(), &settings, &mut storage, &mut device, Air(&air));

    let (mut was_connected, mut buffer) = (false, [0; MAX_LEN]);
    air.set_nonblocking(true)?;
    loop {
        while let Ok(length) = air.recv(&mut buffer) {
            match Frame::parse_with_fcs(&buffer[..length]) {
                Ok(frame) => switch.handle_frame(now(), &frame),
                Err(error) => eprintln!("a damaged frame: {error}"),
            }
        }
        let deadline = switch.poll(now(), &mut device);
        if was_connected != switch.is_connected() {
            was_connected = !was_connected;
            eprintln!("{}", if was_connected { "connected" } else { "disconnected" });
        }
        // Firmware would sleep until the deadline or an interrupt. smoltcp waits for one file only.
        let pause = deadline.map_or(AIR_POLL, |at| at.since(now()).min(AIR_POLL));
        phy::wait(device.as_raw_fd(), Some(pause.into()))?;
    }
}
