//! The switch against the kernel's TCP, with os-ken and with a controller that floods it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv6Addr, TcpListener, TcpStream, UdpSocket};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use nix::sched::{CloneFlags, unshare};
use sof_agent::Instant;
use sof_agent::sixlowpan::{Interface, mac_address};
use sof_agent::sof_wire::Encode;
use sof_agent::sof_wire::ieee802154::{Address, Frame, MAX_LEN};
use sof_agent::sof_wire::openflow::{Body, ErrorCode, Hello, Message};

use crate::board;

const FOLDER: &str = env!("CARGO_MANIFEST_DIR");
const PATIENCE: Duration = Duration::from_secs(60);

fn run(line: &str) {
    let mut words = line.split(' ');
    let status = Command::new(words.next().unwrap()).args(words).status();
    assert!(status.expect("iproute2 is installed").success(), "{line}");
}

/// Moves this thread to a network namespace of its own, and starts the switch there.
fn start_switch() {
    unshare(CloneFlags::CLONE_NEWNET).expect("making a network namespace needs root");
    run("ip link set lo up");
    run("ip tuntap add tap0 mode tap");
    run("ip address add 192.0.2.1/24 dev tap0");
    run("ip link set tap0 up");
    thread::spawn(|| board::run("tap0").unwrap());
}

/// os-ken with the example's application, and the lines that it logs.
struct Controller(Child, mpsc::Receiver<String>);

impl Controller {
    fn start() -> Self {
        let mut child = Command::new("osken-manager")
            .args(["--ofp-listen-host", "192.0.2.1", &format!("{FOLDER}/../os-ken/ipv6_relay.py")])
            .env("PYTHONDONTWRITEBYTECODE", "1")
            .stderr(Stdio::piped())
            .spawn()
            .expect("os-ken is installed");
        let (log, (sender, lines)) =
            (BufReader::new(child.stderr.take().unwrap()), mpsc::channel());
        thread::spawn(move || log.lines().map_while(Result::ok).try_for_each(|it| sender.send(it)));
        let controller = Self(child, lines);
        while !controller.line().ends_with("is ready") {}
        controller
    }

    fn line(&self) -> String {
        let line = self.1.recv_timeout(PATIENCE).expect("os-ken logs a line");
        eprintln!("os-ken: {line}");
        line
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// Mote 3, which sends readings by way of the switch and overhears where they go.
struct Mote {
    lowpan: Interface<1, 0>,
    air: UdpSocket,
}

impl Mote {
    fn new() -> Self {
        let air = UdpSocket::bind(board::SENT).unwrap();
        air.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { lowpan: Interface::new(0xabcd, Address::Short(3), board::contexts()), air }
    }

    /// Sends `payload` in UDP to the mote `to`.
    fn send(&mut self, to: u16, payload: &[u8]) {
        let address = |mote| Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0xff, 0xfe00, mote).octets();
        let [high, low] = (8 + payload.len() as u16).to_be_bytes();
        let packet = [
            [1, 3].map(|mote| mac_address(Address::Short(mote)).0).as_flattened(),
            &[0x86, 0xdd, 0x60, 0, 0, 0, high, low, 17, 64],
            [3, to].map(address).as_flattened(),
            &[0x16, 0x38, 0x16, 0x38, high, low, 0xff, 0xff],
            payload,
        ]
        .concat();
        let transmit = |frame: &Frame<'_>| {
            self.air
                .send_to(frame.encode_with_fcs(&mut [0; MAX_LEN]).unwrap(), board::HEARD)
                .is_ok()
        };
        self.lowpan.send(&packet, transmit).unwrap();
    }

    /// The next hop, hop limit and UDP payload of the next packet from the switch.
    fn overhear(&mut self) -> (Option<Address>, u8, Vec<u8>) {
        let (mut frame, mut buffer) = ([0; MAX_LEN], [0; 1294]);
        loop {
            let length = self.air.recv(&mut frame).expect("the switch sends a frame");
            let frame = Frame::parse_with_fcs(&frame[..length]).unwrap();
            if let Some(packet) = self.lowpan.receive(Instant::ZERO, &frame, &mut buffer).unwrap() {
                return (packet.link.destination, packet.ipv6()[7], packet.ipv6()[48..].to_vec());
            }
        }
    }
}

#[test]
#[ignore = "needs root, iproute2 and os-ken"]
fn os_ken_answers_a_packet_in_and_its_flows_outlive_it() {
    start_switch();
    let (mut mote, controller) = (Mote::new(), Controller::start());
    let relayed = |to, payload: &[u8]| (Some(Address::Short(to)), 63, payload.to_vec());

    // The first flow drops the cold reading. The hot one fills the MTU, and comes back in a
    // packet-out.
    mote.send(9, &[20]);
    mote.send(9, &[35; 1232]);
    assert_eq!(controller.line(), "a route to 2001:db8::ff:fe00:9 for 1294 bytes");
    assert_eq!(mote.overhear(), relayed(9, &[35; 1232]));

    drop(controller);
    mote.send(9, &[21]);
    mote.send(9, &[36]);
    assert_eq!(mote.overhear(), relayed(9, &[36]));

    let controller = Controller::start();
    mote.send(7, &[37]);
    assert_eq!(controller.line(), "a route to 2001:db8::ff:fe00:7 for 63 bytes");
    assert_eq!(mote.overhear(), relayed(7, &[37]));
}

fn read_message(stream: &mut TcpStream) -> Vec<u8> {
    let mut message = vec![0; 4];
    stream.read_exact(&mut message).unwrap();
    message.resize(u16::from_be_bytes([message[2], message[3]]).into(), 0);
    stream.read_exact(&mut message[4..]).unwrap();
    message
}

#[test]
#[ignore = "needs root and iproute2"]
fn more_requests_than_the_buffers_hold_are_all_answered_in_order() {
    start_switch();
    let (mut stream, _) = TcpListener::bind("192.0.2.1:6653").unwrap().accept().unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let echo = |xid: u8, length: u16| {
        let [high, low] = length.to_be_bytes();
        [vec![4, 2, high, low, 0, 0, 0, xid], vec![xid; usize::from(length) - 8]].concat()
    };
    let mut requests = Message::new(0, Hello::ONLY_1_3).encode(&mut [0; 16]).unwrap().to_vec();
    requests.extend(echo(0, 5000).into_iter().chain((1..=20).flat_map(|xid| echo(xid, 1500))));
    let mut writer = stream.try_clone().unwrap();
    thread::spawn(move || writer.write_all(&requests).unwrap());

    let [hello, refusal] = [(); 2].map(|()| read_message(&mut stream));
    assert!(matches!(Message::parse(&hello).unwrap().body, Body::Hello(_)));
    let Body::Error(refusal) = Message::parse(&refusal).unwrap().body else { panic!("no error") };
    assert_eq!(refusal.code, ErrorCode::REQUEST_BAD_LEN);
    for xid in 1..=20 {
        assert_eq!(read_message(&mut stream)[2..], echo(xid, 1500)[2..]);
    }
}
