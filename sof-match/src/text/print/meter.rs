//! Prints meters and their bands.

use core::fmt::{self, Display, Formatter};

use sof_wire::openflow::{MeterBand, MeterCommand, MeterConfig, MeterFlags, MeterMod};

use super::{Commas, Text};
use crate::text::names::METER_FLAGS;

impl Display for Text<MeterMod<'_>> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let MeterMod { command, flags, meter, bands } = self.0;
        match command {
            MeterCommand::ADD => {}
            MeterCommand::MODIFY => write!(f, "{command} ")?,
            MeterCommand::DELETE => return write!(f, "{command} meter={meter}"),
            MeterCommand(other) => write!(f, "unknown_command({other}) ")?,
        }
        Text(MeterConfig { flags, meter, bands }).fmt(f)
    }
}

impl Display for Text<MeterConfig<'_>> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let MeterConfig { mut flags, meter, bands } = self.0;
        // A switch counts kilobits unless it is told to count packets.
        if !flags.contains(MeterFlags::PKTPS) {
            flags |= MeterFlags::KBPS;
        }
        let mut out = Commas::new(f);
        out.item(format_args!("meter={meter}"))?;
        let mut set = METER_FLAGS.iter().filter(|&&(_, flag)| flags.contains(flag));
        set.try_for_each(|(name, _)| out.item(name))?;
        for (index, band) in bands.iter().enumerate() {
            let opening = if index == 0 { "bands=" } else { "" };
            let (name, rate, burst_size, level) = match band {
                MeterBand::Drop { rate, burst_size } => ("drop", rate, burst_size, None),
                MeterBand::DscpRemark { rate, burst_size, prec_level } => {
                    ("dscp_remark", rate, burst_size, Some(prec_level))
                }
                _ => {
                    out.item(format_args!("{opening}type=unknown({})", band.kind()))?;
                    continue;
                }
            };
            out.item(format_args!("{opening}type={name},rate={rate}"))?;
            if flags.contains(MeterFlags::BURST) {
                out.item(format_args!("burst_size={burst_size}"))?;
            }
            level.iter().try_for_each(|level| out.item(format_args!("prec_level={level}")))?;
        }
        Ok(())
    }
}
