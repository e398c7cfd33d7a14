//! The 6LoWPAN port. The command's tests compare its reading of frames with tshark's.

mod fragments;
mod headers;
mod port;
mod round_trip;

use etherparse::PacketBuilder;
use proptest::test_runner::{Config, RngSeed};
use sof_agent::Instant;
use sof_agent::sixlowpan::{Contexts, Error, Interface, Receiver};
use sof_wire::Encode;
use sof_wire::ieee802154::{Address, Frame};

const PAN: u16 = 0xabcd;

/// A proptest configuration with a fixed seed, so that every run tries the same cases.
fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..Config::default() }
}

fn contexts(texts: &[&str]) -> Contexts {
    texts.iter().map(|text| text.parse().unwrap()).collect()
}

fn address(text: &str) -> [u8; 16] {
    text.parse::<std::net::Ipv6Addr>().unwrap().octets()
}

/// An Ethernet frame of UDP from mote 3 to mote 1, as a receiver gives it.
fn udp(payload: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    PacketBuilder::ethernet2([2, 0x53, 0x4f, 0, 0, 3], [2, 0x53, 0x4f, 0, 0, 1])
        .ipv6(address("fe80::ff:fe00:3"), address("fe80::ff:fe00:1"), 64)
        .udp(0xf0b1, 0xf0b2)
        .write(&mut frame, payload)
        .unwrap();
    frame
}

/// The radio frames, without an FCS, in which `sender` sends an Ethernet frame.
fn frames<const P: usize, const N: usize, const MTU: usize>(
    sender: &mut Interface<P, N, MTU>,
    ethernet: &[u8],
) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    let transmit = |frame: &Frame<'_>| {
        frames.push(frame.encode_to_vec().unwrap());
        true
    };
    sender.send(ethernet, transmit).unwrap();
    frames
}

fn mote(address: u16) -> Interface<2, 2> {
    Interface::new(PAN, Address::Short(address), Contexts::NONE)
}

/// Gives `receiver` a frame at `second`, and returns the Ethernet frame that it completes.
fn receive<const P: usize, const MTU: usize>(
    receiver: &mut Receiver<P, MTU>,
    second: u64,
    frame: &[u8],
) -> Result<Option<Vec<u8>>, Error> {
    let (frame, mut buffer) = (Frame::parse(frame).unwrap(), [0xee; 4096]);
    let received = receiver.receive(Instant::from_secs(second), &frame, &mut buffer)?;
    Ok(received.map(|packet| packet.ethernet.to_vec()))
}
