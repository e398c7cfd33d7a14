//! Meters: meter-mods, and rate limiting with a token bucket for each band.

use sof_wire::List;
use sof_wire::openflow::{
    FlowRemoved, MeterBand, MeterCommand, MeterConfig, MeterFlags, MeterId, MeterMod, RemovalReason,
};

use crate::resource::{self, Resource};
use crate::store::containers::Map;
use crate::transaction::Edits;
use crate::{Capacity, Forwarding, Instant, Store, Table, TableError};

/// How many bands a meter can have.
pub const MAX_BANDS: usize = 16;

const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// A meter's decision about one packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MeterVerdict {
    /// The packet continues unchanged.
    Pass,
    /// The packet is dropped.
    Drop,
    /// The packet continues, with its DSCP drop precedence raised by this many levels.
    Remark(u8),
}

impl<S: Store> Table<S> {
    /// Adds, modifies or deletes a meter. The table's checksum (digest) does not cover meters.
    ///
    /// Deleting a meter also deletes the flows that use it. `on_removed` is called for each of
    /// those that has the flag `SEND_FLOW_REM`.
    pub fn meter_mod(
        &mut self,
        now: Instant,
        meter_mod: &MeterMod<'_>,
        mut on_removed: impl FnMut(FlowRemoved<'_>),
    ) -> Result<(), TableError> {
        let MeterMod { command, flags, meter, bands } = *meter_mod;
        if command > MeterCommand::DELETE {
            return Err(TableError::MeterCommand(command.0));
        }
        // Deleting a meter that does not exist is no error, even if none could have its number.
        if command == MeterCommand::DELETE {
            self.delete_meters(now, meter, &mut on_removed);
            return Ok(());
        }
        if !(MeterId(1)..=MeterId::MAX).contains(&meter) {
            return Err(TableError::InvalidMeter(meter));
        }

        let config = MeterConfig { flags, meter, bands };
        check_form(&config)?;
        let old = match (command == MeterCommand::ADD, self.state.rules.meter(meter)) {
            (true, Some(_)) => return Err(TableError::MeterExists(meter)),
            (false, None) => return Err(TableError::UnknownMeter(meter)),
            (_, old) => old.as_ref().map_or(Capacity::ZERO, resource::meter_size),
        };
        let size = resource::meter_size(&config);
        let used = self.state.used - old + size;
        if used.groups > self.capacity().groups {
            return Err(TableError::OutOfMeters);
        }
        if used.buckets > self.capacity().buckets || used.bytes > self.capacity().bytes {
            return Err(TableError::OutOfBands);
        }
        self.state.used = used;
        self.state.rules.define(Resource::Meter(meter), flags.bits(), &bands);
        self.state.activity.remove_parts(Resource::Meter(meter));
        self.state.activity.start_resource(now, Resource::Meter(meter), size.buckets);
        Ok(())
    }

    fn delete_meters(
        &mut self,
        now: Instant,
        which: MeterId,
        on_removed: &mut dyn FnMut(FlowRemoved<'_>),
    ) {
        let first = if which == MeterId::ALL { MeterId(0) } else { which };
        let mut edits = Edits::new(&self.state, List::EMPTY);
        for old in self.state.rules.meters_from(first).take_while(|old| old.meter <= which) {
            edits
                .begin(&self.state)
                .delete_users(Resource::Meter(old.meter), RemovalReason::DELETE);
        }
        edits.commit(&mut self.state, now, on_removed);

        while let Some(old) =
            { self.state.rules.meters_from(first).next() }.filter(|old| old.meter <= which)
        {
            let meter = Resource::Meter(old.meter);
            self.state.used = self.state.used - resource::meter_size(&old);
            self.state.rules.undefine(meter);
            self.state.activity.remove_parts(meter);
            self.state.activity.resources.remove(meter);
        }
    }
}

fn check_form(config: &MeterConfig<'_>) -> Result<(), TableError> {
    let both_units = MeterFlags::KBPS | MeterFlags::PKTPS;
    if !MeterFlags::all().contains(config.flags) || config.flags.contains(both_units) {
        return Err(TableError::MeterFlags);
    }
    if config.bands.iter().count() > MAX_BANDS {
        return Err(TableError::OutOfBands);
    }
    config.bands.iter().try_for_each(|band| match Band::of(band) {
        None => Err(TableError::UnknownBand(band.kind())),
        Some(Band { rate: 0, .. }) => Err(TableError::BandRate),
        Some(_) => Ok(()),
    })
}

#[derive(Clone, Copy)]
struct Band {
    rate: u32,
    burst_size: u32,
    verdict: MeterVerdict,
}

impl Band {
    fn of(band: MeterBand<'_>) -> Option<Self> {
        let (rate, burst_size, verdict) = match band {
            MeterBand::Drop { rate, burst_size } => (rate, burst_size, MeterVerdict::Drop),
            MeterBand::DscpRemark { rate, burst_size, prec_level } => {
                (rate, burst_size, MeterVerdict::Remark(prec_level))
            }
            _ => return None,
        };
        Some(Self { rate, burst_size, verdict })
    }

    /// Whether a packet of `length` bytes is within the band's rate; if so, it is charged to the
    /// band. The token bucket is kept as the single time `paid_until`, as in the generic cell rate
    /// algorithm (ITU-T I.371). Both times are in nanoseconds.
    fn admits(&self, flags: MeterFlags, length: usize, now: u64, paid_until: &mut u64) -> bool {
        let nanos = |billionths: u64| billionths.checked_div(self.rate.into()).unwrap_or(u64::MAX);
        let cost = if flags.contains(MeterFlags::PKTPS) {
            nanos(NANOS_PER_SECOND)
        } else {
            nanos((length as u64).saturating_mul(8 * NANOS_PER_SECOND / 1000))
        };
        let credit = if flags.contains(MeterFlags::BURST) && self.burst_size != 0 {
            nanos(u64::from(self.burst_size) * NANOS_PER_SECOND)
        } else {
            NANOS_PER_SECOND
        };
        let debt = paid_until.saturating_sub(now);
        // A full token bucket (`debt == 0`) admits any packet. Without this rule, a packet larger
        // than the burst size could never pass.
        let is_admitted = debt == 0 || debt.saturating_add(cost) <= credit;
        if is_admitted {
            *paid_until = now.saturating_add(debt).saturating_add(cost);
        }
        is_admitted
    }
}

impl<S: Store> Forwarding<'_, S> {
    /// Passes a packet of `length` bytes through a meter, and counts it there.
    ///
    /// Of the bands whose rate is exceeded, the one with the highest rate acts. A band without a
    /// burst size allows a burst of one second's traffic. A meter that does not exist passes every
    /// packet.
    pub fn meter(&mut self, now: Instant, meter: MeterId, length: usize) -> MeterVerdict {
        let Some(config) = self.rules.meter(meter) else { return MeterVerdict::Pass };
        let (meter, now) = (Resource::Meter(meter), now.as_micros().saturating_mul(1000));
        self.count(meter, length);

        let bands = (0..).zip(config.bands.iter().filter_map(Band::of));
        let exceeded = bands.filter(|(index, band)| {
            let part = self.activity.parts.get_mut((meter, *index));
            part.is_some_and(|part| !band.admits(config.flags, length, now, &mut part.paid_until))
        });
        let Some((index, band)) = exceeded.max_by_key(|(_, band)| band.rate) else {
            return MeterVerdict::Pass;
        };
        self.count_part(meter, index, length);
        band.verdict
    }
}
