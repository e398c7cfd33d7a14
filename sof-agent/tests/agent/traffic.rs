//! Traffic generation.

use std::time::Duration;

use sof_agent::{PacketFormat, PortSpec, SdwsnReport, Source, TrafficGenerator};
use sof_table::Instant;
use sof_wire::openflow::Port;
use sof_wire::sdwsn::{CONTROLLER, Record};

use crate::aggregation::{Mote, data, sdwsn};

const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// The numbers of the sensors that yield a packet at this second. Sensor 2 never has data.
fn read_at<const N: usize>(traffic: &mut TrafficGenerator<N>, second: u64) -> Vec<u8> {
    let sample = |sensor, _, buffer: &mut [u8]| {
        buffer[0] = sensor as u8;
        (sensor != 2).then_some(1)
    };
    let now = Instant::from_secs(second);
    std::iter::from_fn(|| Some(traffic.poll_packet(now, &mut [0], sample)?[0])).collect()
}

#[test]
fn a_period_neither_drifts_nor_bursts() {
    let mut traffic = TrafficGenerator::new(Instant::from_secs(5), [Source::Blocking(seconds(10))]);
    for (second, packets, next) in [(4, 0, 5), (5, 1, 15), (18, 1, 25), (101, 1, 111)] {
        assert_eq!(read_at(&mut traffic, second).len(), packets);
        assert_eq!(traffic.poll_timeout(), Some(Instant::from_secs(next)));
    }
}

#[test]
fn a_callback_source_is_read_once_after_its_signals() {
    let sources = [Source::Callback, Source::Callback, Source::Blocking(seconds(60))];
    let mut traffic = TrafficGenerator::new(Instant::from_secs(9), sources);
    for (second, sensor, is_heard) in
        [(1, 1, true), (2, 0, true), (3, 1, true), (3, 2, false), (3, 3, false)]
    {
        assert_eq!(traffic.signal(Instant::from_secs(second), sensor), is_heard);
    }
    assert_eq!(traffic.poll_timeout(), Some(Instant::from_secs(1)));
    assert_eq!(read_at(&mut traffic, 4), [1, 0]);
    assert_eq!(traffic.poll_timeout(), Some(Instant::from_secs(9)));
}

#[test]
fn round_robin_sources_take_turns() {
    let turn = Source::RoundRobin(seconds(1));
    let mut traffic =
        TrafficGenerator::new(Instant::ZERO, [turn, Source::Blocking(seconds(4)), turn, turn]);
    let read: Vec<_> = (0..6).map(|second| read_at(&mut traffic, second)).collect();
    assert_eq!(read, [&[0, 1][..], &[], &[3], &[0], &[1], &[3]]);
}

#[test]
fn a_new_period_starts_after_the_reading_that_is_scheduled() {
    let sources = [Source::Blocking(seconds(10)), Source::Callback];
    let mut traffic = TrafficGenerator::new(Instant::ZERO, sources);
    assert_eq!(traffic.poll_sensor(Instant::ZERO), Some(0));
    assert_eq!([0, 1, 2].map(|it| traffic.set_period(it, seconds(3))), [true, false, false]);
    let is_read = |&second: &u64| traffic.poll_sensor(Instant::from_secs(second)).is_some();
    assert_eq!(Vec::from_iter((0..17).filter(is_read)), [10, 13, 16]);
}

#[test]
fn polling_ends_whatever_the_period_and_the_sampler() {
    let sources = [Source::Blocking(Duration::ZERO), Source::RoundRobin(Duration::ZERO)];
    let mut traffic = TrafficGenerator::new(Instant::ZERO, sources);
    assert_eq!(read_at(&mut traffic, 1), [0, 1]);
    assert_eq!(traffic.poll_packet(Instant::from_secs(2), &mut [0], |_, _, _| Some(2)), None);
    assert_eq!(read_at(&mut traffic, u64::MAX), [0, 1]);
}

#[test]
fn a_mote_combines_its_own_readings() {
    let mut mote =
        Mote::new(sdwsn(), "actions=aggregate(concatenate,count=3,wait_ms=9000),output:2");
    let local = PortSpec::new(Port::LOCAL, PacketFormat::SDWSN);
    mote.agent.add_port(mote.now, local, &mut mote.io).unwrap();
    let mut traffic = TrafficGenerator::new(mote.now, [Source::Blocking(seconds(1))]);
    let sample =
        |_, sequence, buffer: &mut [u8]| SdwsnReport::new(3).write(sequence, [25, 60], buffer);
    for _ in 0..3 {
        mote.now = traffic.poll_timeout().unwrap();
        let mut buffer = [0; SdwsnReport::LEN];
        mote.receive(Port::LOCAL.0, traffic.poll_packet(mote.now, &mut buffer, sample).unwrap());
    }
    let record = |sequence| Record { address: 3, sequence, first_reading: 25, second_reading: 60 };
    assert_eq!(mote.departures(), [(2, data(CONTROLLER, false, 64, &[0, 1, 2].map(record)))]);
}
