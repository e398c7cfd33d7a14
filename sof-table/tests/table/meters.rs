//! Meters, on a virtual clock.

use sof_table::{FixedTable, IndexedTable, Instant, MeterVerdict, Store, TableError};
use sof_wire::List;
use sof_wire::openflow::{Instruction, MeterBand, MeterCommand, MeterFlags, MeterId, MeterMod};

use crate::route;

const METER: MeterId = MeterId(1);

type Table = FixedTable<4, 256, 1, 2>;

fn add<'a>(flags: MeterFlags, bands: &'a [MeterBand<'a>]) -> MeterMod<'a> {
    MeterMod { command: MeterCommand::ADD, flags, meter: METER, bands: List::new(bands) }
}

fn table_with(meter_mod: &MeterMod<'_>) -> Table {
    let mut table = Table::new();
    table.meter_mod(Instant::ZERO, meter_mod, |_| {}).unwrap();
    table
}

/// Sends the meter 1,000 packets of 125 bytes a second, which is 1 Mbit/s, for 10 seconds. Returns
/// how many got the verdict `counted`.
fn offer(table: &mut Table, counted: MeterVerdict) -> usize {
    let verdicts =
        (0..10_000).map(|at| table.forwarding().meter(Instant::from_millis(at), METER, 125));
    verdicts.filter(|&verdict| verdict == counted).count()
}

#[test]
fn a_band_passes_its_rate_and_its_burst() {
    let bands = [MeterBand::Drop { rate: 200, burst_size: 50 }];
    for unit in [MeterFlags::KBPS, MeterFlags::PKTPS] {
        // The meter is offered packets of 1 kbit for just under 10 s, in which its rate of 200 a
        // second admits 1,999. The initial burst comes on top: 200 packets (one second's worth) by
        // default, and 50 with the `BURST` flag.
        assert_eq!(offer(&mut table_with(&add(unit, &bands)), MeterVerdict::Pass), 1999 + 200);
        let with_burst = add(unit | MeterFlags::BURST, &bands);
        assert_eq!(offer(&mut table_with(&with_burst), MeterVerdict::Pass), 1999 + 50);
    }
}

#[test]
fn the_highest_band_that_is_exceeded_acts_and_counts() {
    let bands = [
        MeterBand::Drop { rate: 500, burst_size: 1 },
        MeterBand::DscpRemark { rate: 100, burst_size: 1, prec_level: 1 },
    ];
    let mut table = table_with(&add(MeterFlags::PKTPS | MeterFlags::BURST, &bands));
    assert_eq!(offer(&mut table, MeterVerdict::Remark(1)), 4000);
    let counts = table.with_meter_stats(Instant::ZERO, METER, |stats| {
        (
            stats.packet_count,
            stats.byte_count,
            stats.bands.iter().map(|band| band.packet_count).collect(),
        )
    });
    assert_eq!(counts, Some((10_000, 1_250_000, vec![5000, 4000])));
}

#[test]
fn a_deleted_meter_takes_its_flows_along() {
    for which in [METER, MeterId::ALL] {
        delete_meter(Table::new(), which);
        delete_meter(IndexedTable::new(), which);
    }
}

fn delete_meter(mut table: sof_table::Table<impl Store>, which: MeterId) {
    let bands = [MeterBand::Drop { rate: 1, burst_size: 0 }];
    table.meter_mod(Instant::ZERO, &add(MeterFlags::KBPS, &bands), |_| {}).unwrap();
    // Flow 2 uses the meter at first, and is then replaced by one that does not.
    for to in [1, 2] {
        let metered = route(to, 1).instruction(Instruction::Meter { meter: METER });
        table.add(Instant::ZERO, &metered).unwrap();
    }
    table.add(Instant::ZERO, &route(2, 1)).unwrap();
    assert_eq!(table.with_meter_stats(Instant::ZERO, METER, |stats| stats.flow_count), Some(1));

    let delete =
        MeterMod { command: MeterCommand::DELETE, meter: which, ..add(MeterFlags::empty(), &[]) };
    table.meter_mod(Instant::ZERO, &delete, |_| {}).unwrap();
    let mut expected = Table::new();
    expected.add(Instant::ZERO, &route(2, 1)).unwrap();
    assert_eq!((table.digest(), table.used()), (expected.digest(), expected.used()));
}

#[test]
fn bad_meters_are_refused() {
    let (good, idle) =
        (MeterBand::Drop { rate: 1, burst_size: 0 }, [MeterBand::Drop { rate: 0, burst_size: 0 }]);
    let (too_many, unknown) = ([good; 3], [MeterBand::Unknown { kind: 7, data: &[] }]);
    let plain = add(MeterFlags::KBPS, &[]);
    let modify = |bands| MeterMod { command: MeterCommand::MODIFY, ..add(MeterFlags::KBPS, bands) };
    let cases = [
        (plain, TableError::MeterExists(METER)),
        (MeterMod { meter: MeterId(0), ..plain }, TableError::InvalidMeter(MeterId(0))),
        (MeterMod { meter: MeterId(2), ..plain }, TableError::OutOfMeters),
        (MeterMod { meter: MeterId(2), ..modify(&[]) }, TableError::UnknownMeter(MeterId(2))),
        (MeterMod { command: MeterCommand(3), ..plain }, TableError::MeterCommand(3)),
        (add(MeterFlags::KBPS | MeterFlags::PKTPS, &[]), TableError::MeterFlags),
        (modify(&idle), TableError::BandRate),
        (modify(&unknown), TableError::UnknownBand(7)),
        (modify(&too_many), TableError::OutOfBands),
    ];
    let mut table = table_with(&plain);
    for (meter_mod, error) in cases {
        assert_eq!(table.meter_mod(Instant::ZERO, &meter_mod, |_| {}), Err(error));
    }
}
