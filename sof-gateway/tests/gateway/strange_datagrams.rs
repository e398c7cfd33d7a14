//! Datagrams that a gateway must not believe: garbage, repeats, and those from the wrong place.

use std::collections::BTreeMap;

use sof_agent::LeanAgent;
use sof_control::hub::{Keys, PacketError};
use sof_gateway::CommandResult;
use sof_radio::channel::{Key, SegmentError};
use sof_wire::directed::{Body, Packet};

use crate::SECOND;
use crate::device_link::{DeviceLink, Setup, source};
use crate::devices::mesh;
use crate::site::MINUTES_5;

type Link = DeviceLink<LeanAgent>;

/// Gives the gateway a datagram from a stranger, and returns the lengths of the answers.
fn from_stranger(link: &mut Link, datagram: &[u8]) -> Vec<usize> {
    link.downs.clear();
    _ = link.gateway.handle_datagram(link.now, source(666), datagram);
    link.pump();
    link.downs.iter().filter(|(to, _)| *to == source(666)).map(|(_, it)| it.len()).collect()
}

fn obeys_a_command(link: &mut Link) -> bool {
    link.gateway.send_command(link.now, link.setup.address, &[1], MINUTES_5).unwrap();
    link.run_until(|link| !link.results.is_empty());
    link.results.pop() == Some(CommandResult::Delivered)
}

#[test]
fn a_session_follows_its_device_to_a_new_source_address() {
    let link = &mut Link::start(Setup::UDP);
    link.wait(20 * SECOND);
    link.source = source(2);
    assert!(obeys_a_command(link));
    assert_eq!(link.status().endpoint, Some(source(2)));
    let sessions = link.gateway.traffic().introductions.count;
    assert_eq!((link.gateway.datagram_counts().moves, sessions), (1, 1));
}

#[test]
fn no_repeated_or_altered_datagram_moves_a_session() {
    let link = &mut Link::start(Setup::UDP);
    link.install("actions=normal");
    link.wait(SECOND);
    for datagram in link.ups.clone() {
        from_stranger(link, &datagram);
        for at in 0..datagram.len() {
            let mut altered = datagram.clone();
            altered[at] ^= 0x10;
            from_stranger(link, &altered);
        }
    }
    assert_eq!(
        (link.status().endpoint, link.gateway.datagram_counts().moves),
        (Some(source(1)), 0)
    );
    assert!(obeys_a_command(link));
    assert_eq!(link.gateway.traffic().introductions.count, 1);
}

#[test]
fn garbage_is_counted_by_cause_and_never_gets_more_bytes_back() {
    let (link, mut random) = (&mut Link::start(Setup::UDP), fastrand::Rng::with_seed(1));
    let (before, mut answers) = (link.gateway.datagram_counts(), 0);
    for _ in 0..20_000 {
        let mut datagram: Vec<_> = (0..random.usize(..140)).map(|_| random.u8(..)).collect();
        if let [high, low, kind, ..] = &mut datagram[..] {
            *kind &= 0x87;
            if random.u8(..10) == 0 {
                (*high, *low) = (0, 70);
            }
        }
        let lengths = from_stranger(link, &datagram);
        assert!(lengths.len() <= 1 && lengths.iter().all(|&it| it <= datagram.len()));
        answers += lengths.len();
    }
    let counts = link.gateway.datagram_counts();
    let causes = BTreeMap::from(counts.refused_by_cause());
    assert_eq!((counts.received - before.received, causes.values().sum()), (20_000, 20_000));
    let common = ["malformed", "no_key", "not_authentic", "no_session"];
    assert!(answers > 100 && common.iter().all(|cause| causes[cause] > 100), "{causes:?}");
    assert_eq!(link.gateway.motes().count(), 1);
    assert!(obeys_a_command(link));
}

#[test]
fn a_flood_for_one_address_gets_few_answers_and_does_not_keep_its_device_out() {
    let link = &mut Link::new(Setup::UDP, None);
    let forged = [&[0, 70, 0x84][..], &[9; 40]].concat();
    let answers: usize = (0..1000).map(|_| from_stranger(link, &forged).len()).sum();
    assert_eq!(answers, 1);
    while !link.has_joined {
        from_stranger(link, &forged);
        link.wait(SECOND / 1000);
    }
    assert_eq!(link.gateway.datagram_counts().rate_limited, 0);

    link.wait(SECOND);
    let open = link.ups[0].clone();
    let answers: usize = (0..1000).map(|_| from_stranger(link, &open).len()).sum();
    assert_eq!((answers, link.gateway.datagram_counts().rate_limited), (1, 999));
}

#[test]
fn only_a_device_with_its_key_from_the_file_joins() {
    fn keys(config: &mut sof_gateway::Config, address: u16, byte: u8) {
        config.device_keys = Some(Keys::PerMote([(address, Key::new([byte; 16]))].into()));
    }
    let run = |gateway| {
        let mut link = Link::new(Setup { gateway, ..Setup::UDP }, None);
        link.wait(10 * SECOND);
        let counts = link.gateway.datagram_counts();
        [link.has_joined, counts.no_key > 0, counts.not_authentic > 0, counts.sent > 0]
    };
    assert_eq!(run(|config| keys(config, 70, 7)), [true, false, false, true]);
    assert_eq!(run(|config| keys(config, 71, 7)), [false, true, false, false]);
    assert_eq!(run(|config| keys(config, 70, 8)), [false, false, true, false]);
    assert_eq!(run(|config| config.max_motes = 0), [false; 4]);
}

#[test]
fn an_address_stays_with_the_mote_or_device_that_has_its_session() {
    for is_mote_first in [true, false] {
        let loss = if is_mote_first { 100 } else { 0 };
        let link = &mut Link::new(Setup { address: 3, loss, ..Setup::UDP }, mesh());
        link.run_until(|link| link.has_joined);
        link.setup.loss = 0;
        link.wait(MINUTES_5);
        assert_eq!(link.status().endpoint.is_none(), is_mote_first);
        assert_eq!(link.device.is_connected(), !is_mote_first);
        assert_eq!(link.gateway.datagram_counts().address_in_use > 0, is_mote_first);
        assert!(link.status().is_joined);
    }
}

#[test]
fn a_mote_whose_segments_somebody_carries_over_in_datagrams_does_not_join() {
    let mut network = mesh().unwrap();
    let setup = Setup { security: network.security(), loss: 100, ..Setup::UDP };
    let link = &mut Link::new(setup, None);
    let mut accepted = 0;
    while let Some(line) = network.run_until(sof_table::Instant::from_secs(20), |_, _| {}) {
        // The sink's own packets have a header, no relays and the inner protocol's number.
        let Ok(Packet { source: 1, body: Body::SourceRoute(_), .. }) = Packet::parse(&line.packet)
        else {
            continue;
        };
        (link.now, link.downs) = (network.now(), Vec::new());
        let outcome = link.gateway.handle_datagram(
            link.now,
            source(666),
            &[&[0, 1], &line.packet[12..]].concat(),
        );
        assert!(matches!(outcome, Ok(1) | Err(PacketError::Channel(1, SegmentError::NoSession))));
        accepted += usize::from(outcome.is_ok());
        link.pump();
        for (_, datagram) in &link.downs {
            let mut packet = [&line.packet[..12], &datagram[2..]].concat();
            packet[6..10].rotate_left(2);
            packet[4..6].fill(0);
            sof_wire::bare::forwarding::seal(&mut packet);
            network.send(1, &packet);
        }
        assert!(link.gateway.motes().all(|mote| !mote.is_joined));
    }
    assert!(accepted > 1 && link.gateway.traffic().introductions.count > 0);
}
