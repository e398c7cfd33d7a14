//! Fuzzes both ends of a device's channel with garbage, with repeated datagrams, and with any
//! records in segments whose checksum is right.
//!
//! No datagram may be too long for the link, and a stranger must get no more bytes than it has
//! sent. In the end a restarted device must join, and have a reading confirmed.

#![no_main]

#[allow(dead_code, reason = "the gateway's tests use the rest")]
#[path = "../../sof-gateway/tests/gateway/device_link.rs"]
mod device_link;

use std::time::Duration;

use arbitrary::Arbitrary;
use sof_radio::channel::Security;
use sof_radio::device::MAX_DATAGRAM_LEN;
use sof_radio::{Delivery, LeanAgent, MediumAgent, MoteAgent, Port};
use twox_hash::XxHash32;

use device_link::{DeviceLink, Setup, source};

#[derive(Arbitrary, Clone, Copy, Debug, PartialEq)]
enum To {
    Gateway,
    Device,
}

#[derive(Arbitrary, Debug)]
enum Step<'a> {
    Bytes(To, &'a [u8]),
    /// An earlier datagram, counted from the newest.
    Repeat(To, u8),
    /// A record of this kind, in the segment that the receiver expects next.
    Record(To, u8, &'a [u8]),
    Packet(u8, &'a [u8]),
    Reading(&'a [u8]),
    Millis(u8),
    Seconds(u8),
    Move(u8),
    RestartDevice,
    RestartGateway,
}

/// The most bytes of a record that fit in one datagram without a key.
const MAX_RECORD_LEN: usize = MAX_DATAGRAM_LEN - 15;

// The kinds of segment, without a key.
const OPEN: u8 = 0;
const ACCEPT: u8 = 1;
const UP: u8 = 4;
const DOWN: u8 = 5;

/// The segments in `datagrams`, newest first.
fn segments<'a>(datagrams: impl DoubleEndedIterator<Item = &'a Vec<u8>>) -> Vec<&'a [u8]> {
    let segment = |it: &'a Vec<u8>| &it[2 + it[2..].iter().take_while(|&&it| it == 0x7f).count()..];
    datagrams.rev().map(segment).collect()
}

/// Writes the next datagram of the session from the layouts in the manual, with none of the
/// channel's own code.
fn forge(link: &DeviceLink<impl MoteAgent>, to: To, data: &[u8]) -> Option<Vec<u8>> {
    let (ups, downs) = (segments(link.ups.iter()), segments(link.downs.iter().map(|it| &it.1)));
    let token = |all: &[&[u8]], kind| Some(all.iter().find(|it| it[0] == kind)?[5..15].to_vec());
    let tokens = [token(&ups, OPEN)?, token(&downs, ACCEPT)?];
    let (kind, epoch, own, others) = match to {
        To::Gateway => (UP, &tokens[0][..6], &ups, &downs),
        To::Device => (DOWN, &tokens[1][..6], &downs, &ups),
    };
    let counter = (u32::from_be_bytes(*own[0][1..].first_chunk()?) + 1).to_be_bytes();
    let heard = others.iter().find(|it| it[0] == UP || it[0] == DOWN)?;
    let (address, body) =
        (link.setup.address.to_be_bytes(), [&[heard[6], heard[5]], data].concat());
    let checked = [&[kind][..], &address, epoch, &counter, &tokens.concat(), &body].concat();
    let tag = XxHash32::oneshot(0, &checked).to_be_bytes();
    Some([&address[..], &[kind], &counter, &body, &tag].concat())
}

fn deliver(link: &mut DeviceLink<impl MoteAgent>, to: To, datagram: &[u8]) {
    if to == To::Device {
        return link.device.handle_datagram(link.now, datagram, &mut link.firmware);
    }
    let (stranger, before) = (source(666), link.downs.len());
    _ = link.gateway.handle_datagram(link.now, stranger, datagram);
    link.pump();
    // A new segment of the session proves its source.
    if link.gateway.motes().all(|device| device.endpoint != Some(stranger)) {
        let answers = link.downs[before..].iter().filter(|(to, _)| *to == stranger);
        assert!(answers.map(|(_, bytes)| bytes.len()).sum::<usize>() <= datagram.len());
    }
}

fn run<A: MoteAgent>(has_policy: bool, steps: &[Step<'_>]) {
    // A forged record can claim that the link is larger.
    let has_lies = steps.iter().any(|step| matches!(step, Step::Record(To::Gateway, ..)));
    let link = &mut DeviceLink::<A>::start(Setup {
        security: Security::Unprotected,
        datagram_len: if has_lies { MAX_DATAGRAM_LEN } else { 50 },
        device: |config| config.ports = 2,
        gateway: if has_policy { |config| config.is_standalone = true } else { |_| {} },
        ..Setup::UDP
    });
    for step in steps {
        link.wait(Duration::from_millis(1));
        match *step {
            Step::Bytes(to, bytes) => deliver(link, to, bytes),
            Step::Repeat(to, age) => {
                let earlier = match to {
                    To::Gateway => link.ups.iter().nth_back(age.into()),
                    To::Device => link.downs.iter().map(|it| &it.1).nth_back(age.into()),
                };
                earlier.cloned().into_iter().for_each(|datagram| deliver(link, to, &datagram));
            }
            Step::Record(to, kind, bytes) => {
                let bytes = &bytes[..bytes.len().min(MAX_RECORD_LEN)];
                let header = (u16::from(kind % 32) << 11 | bytes.len() as u16).to_be_bytes();
                let Some(datagram) = forge(link, to, &[&header, bytes].concat()) else { continue };
                // The next forgery then has a later counter.
                match to {
                    To::Gateway => link.ups.push(datagram.clone()),
                    To::Device => link.downs.push((link.source, datagram.clone())),
                }
                deliver(link, to, &datagram);
            }
            Step::Packet(port, packet) => {
                link.device.handle_packet(link.now, Port(port.into()), packet, &mut link.firmware);
            }
            Step::Reading(payload) => _ = link.device.send_reading(link.now, payload),
            Step::Millis(millis) => link.wait(Duration::from_millis(millis.into())),
            Step::Seconds(seconds) => link.wait(Duration::from_secs(seconds.into())),
            Step::Move(port) => link.source = source(port.into()),
            Step::RestartDevice => link.restart_device(),
            Step::RestartGateway => link.restart_gateway(),
        }
    }
    link.restart_device();
    link.wait(Duration::from_secs(60));
    link.device.send_reading(link.now, b"last").unwrap();
    link.wait(Duration::from_secs(10));
    assert_eq!(link.device.poll_delivery(link.now), Some(Delivery::Confirmed));
}

libfuzzer_sys::fuzz_target!(|input: (bool, bool, Vec<Step<'_>>)| match input {
    (true, has_policy, steps) => run::<LeanAgent>(has_policy, &steps),
    (false, has_policy, steps) => run::<MediumAgent>(has_policy, &steps),
});
