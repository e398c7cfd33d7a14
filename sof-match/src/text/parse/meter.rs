//! A meter's line: a command, its id and flags, and then its bands.

use sof_wire::List;
use sof_wire::openflow::{MeterBand, MeterCommand, MeterFlags, MeterMod};

use super::{Buffer, Scanner, buffer, value};
use crate::text::error::{Problem, Result};
use crate::text::names::{METER_FLAGS, look_up};

/// The abbreviated commands that `ovs-ofctl` uses when it prints messages.
const SHORT_COMMANDS: &[(&str, MeterCommand)] =
    &[("mod", MeterCommand::MODIFY), ("del", MeterCommand::DELETE)];

/// Each type of band, and whether it remarks packets where the other drops them.
const BAND_TYPES: &[(&str, bool)] = &[("drop", false), ("dscp_remark", true)];

#[derive(Clone, Copy)]
enum BandSetting {
    Rate,
    BurstSize,
    PrecedenceLevel,
}

const BAND_SETTINGS: &[(&str, BandSetting)] = &[
    ("rate", BandSetting::Rate),
    ("burst_size", BandSetting::BurstSize),
    ("prec_level", BandSetting::PrecedenceLevel),
];

fn command(word: &str) -> Option<MeterCommand> {
    MeterCommand::from_name(word).or_else(|| look_up(SHORT_COMMANDS, word))
}

fn keyword(scanner: &mut Scanner<'_>, name: &str) -> bool {
    scanner.keyword(|word| word.eq_ignore_ascii_case(name).then_some(())).is_some()
}

/// The word `meter`, if the line is a meter's.
pub(super) fn opening<'t>(mut scanner: Scanner<'t>) -> Option<&'t str> {
    scanner.keyword(command);
    scanner.item().ok()?.filter(|word| word.eq_ignore_ascii_case("meter"))
}

/// Whether a band comes next. `ovs-ofctl dump-meters` prints each on a line of its own.
pub(super) fn is_band(mut scanner: Scanner<'_>) -> bool {
    keyword(&mut scanner, "type") && scanner.simple(band_type).is_ok()
}

/// Reads a meter from its first line, and from the further lines of bands that `more` gives.
pub(super) fn read<'t, 'b>(
    mut scanner: Scanner<'t>,
    more: impl Iterator<Item = Scanner<'t>>,
    mut out: Buffer<'b>,
) -> Result<'t, MeterMod<'b>> {
    let command = scanner.keyword(command).unwrap_or(MeterCommand::ADD);
    let first = scanner.item()?.unwrap_or_default();
    let (meter, mut flags) = (scanner.simple(value::meter)?, MeterFlags::empty());
    while let Some(name) = scanner.item()? {
        if is_list_of_bands(name) {
            scanner.expect("`=`")?;
            break;
        }
        let expected = Problem::Expected("`kbps`, `pktps`, `burst`, `stats` or `bands=`");
        flags |= look_up(METER_FLAGS, name).ok_or(expected.at(name))?;
    }
    let has_unit = flags.contains(MeterFlags::KBPS) != flags.contains(MeterFlags::PKTPS);
    if !has_unit && command != MeterCommand::DELETE {
        return Err(Problem::Rule("needs either `kbps` or `pktps`").at(first));
    }
    for mut scanner in core::iter::once(scanner).chain(more) {
        let mut next = scanner.item()?;
        while let Some(name) = next {
            next = match is_list_of_bands(name) {
                true => scanner.expect("`=`").and_then(|()| scanner.item())?,
                false => read_band(name, flags, &mut scanner, &mut out)?,
            };
        }
    }
    let meter = MeterMod { command, flags, meter, bands: List::from_encoded(out.finish()) };
    buffer::check_length(meter, first).map(|()| meter)
}

fn is_list_of_bands(word: &str) -> bool {
    word.eq_ignore_ascii_case("bands") || word.eq_ignore_ascii_case("band")
}

fn band_type(text: &str) -> Result<'_, bool> {
    look_up(BAND_TYPES, text).ok_or(Problem::Expected("`drop` or `dscp_remark`").at(text))
}

/// Parses the band that the word `opening` starts. Returns the word after it, if any.
fn read_band<'t>(
    opening: &'t str,
    flags: MeterFlags,
    scanner: &mut Scanner<'t>,
    out: &mut Buffer<'_>,
) -> Result<'t, Option<&'t str>> {
    if !opening.eq_ignore_ascii_case("type") {
        return Err(Problem::Expected("a band's `type`, then its `rate`").at(opening));
    }
    let remarks = scanner.simple(band_type)?;
    let (mut rate, mut burst_size, mut level) = (None, None, None);
    let next = loop {
        let Some(name) = scanner.item()? else { break None };
        let is_repeat = match look_up(BAND_SETTINGS, name) {
            Some(BandSetting::Rate) => rate.replace(scanner.simple(value::number)?).is_some(),
            Some(BandSetting::BurstSize) if flags.contains(MeterFlags::BURST) => {
                burst_size.replace(scanner.simple(value::number)?).is_some()
            }
            Some(BandSetting::BurstSize) => {
                return Err(Problem::Rule("counts only with the flag `burst`").at(name));
            }
            Some(BandSetting::PrecedenceLevel) if remarks => {
                level.replace(scanner.simple(value::number)?).is_some()
            }
            _ => break Some(name),
        };
        if is_repeat {
            return Err(Problem::REPEATED.at(name));
        }
    };
    let missing = |what| Problem::Expected(what).at(next.unwrap_or(scanner.next_token()));
    let (rate, burst_size) = (rate.ok_or(missing("`rate=`"))?, burst_size.unwrap_or(0));
    let band = match remarks {
        true => {
            let prec_level = level.ok_or(missing("`prec_level=`"))?;
            MeterBand::DscpRemark { rate, burst_size, prec_level }
        }
        false => MeterBand::Drop { rate, burst_size },
    };
    out.push(&band, opening).map(|()| next)
}
