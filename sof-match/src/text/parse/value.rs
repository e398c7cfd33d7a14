//! Parses numbers, ids and addresses.

use core::net::{Ipv4Addr, Ipv6Addr};

use sof_wire::MacAddress;
use sof_wire::openflow::{Field, GroupId, MeterId, Notation, Port, TableId};

use crate::text::error::{Problem, Result};

/// A decimal or hexadecimal number up to `max`.
pub(super) fn bounded(text: &str, max: u64) -> Result<'_, u64> {
    let (digits, radix) = match text.split_at_checked(2) {
        Some(("0x" | "0X", digits)) => (digits, 16),
        _ => (text, 10),
    };
    let number = u64::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'));
    let number = number.filter(|&number| number <= max).ok_or(Problem::Number { max }.at(text))?;
    // A leading 0 could mean octal, which matters only from 8 up, where octal and decimal differ.
    if radix == 10 && digits.starts_with('0') && number >= 8 {
        return Err(Problem::Rule("could be octal or decimal: remove the leading 0").at(text));
    }
    Ok(number)
}

/// A number of any unsigned type up to 64 bits.
pub(super) fn number<T: TryFrom<u64>>(text: &str) -> Result<'_, T> {
    let max = u64::MAX >> (64 - 8 * size_of::<T>());
    bounded(text, max)?.try_into().map_err(|_| Problem::Number { max }.at(text))
}

/// Parses a 64-bit mask, in which `-1` stands for all ones.
pub(super) fn wide_mask(text: &str) -> Result<'_, u64> {
    if text == "-1" { Ok(u64::MAX) } else { number(text) }
}

pub(super) fn port(text: &str) -> Result<'_, Port> {
    match Port::from_name(text) {
        Some(port) => Ok(port),
        None if starts_with_digit(text) => number(text).map(Port),
        None if text.starts_with('"') => {
            Err(Problem::Rule("names an interface: write its number, or use the --port-name of `sof replay` or `sof ctl`")
                .at(text))
        }
        None => Err(Problem::Expected(
            "a port's number, a name such as `local`, or one from --port-name",
        )
        .at(text)),
    }
}

pub(super) fn group(text: &str) -> Result<'_, GroupId> {
    GroupId::from_name(text).map_or_else(|| number(text).map(GroupId), Ok)
}

pub(super) fn meter(text: &str) -> Result<'_, MeterId> {
    MeterId::from_name(text).map_or_else(|| number(text).map(MeterId), Ok)
}

pub(super) fn table(text: &str) -> Result<'_, TableId> {
    TableId::from_name(text).map_or_else(|| number(text).map(TableId), Ok)
}

pub(super) fn starts_with_digit(text: &str) -> bool {
    text.starts_with(|letter: char| letter.is_ascii_digit())
}

/// Parses a value of `field`, written as that field requires: a number, a port or an address.
pub(super) fn of_field(field: Field, text: &str) -> Result<'_, u128> {
    let expected = |what| Problem::Expected(what).at(text);
    match field.notation() {
        Notation::Port => port(text).map(|port| port.0.into()),
        Notation::Mac => text
            .parse::<MacAddress>()
            .map(|address| address.to_bits().into())
            .map_err(|_| expected("an Ethernet address such as 02:53:4f:00:00:01")),
        Notation::Ipv4 => {
            let address = text.parse::<Ipv4Addr>().map_err(|_| expected("an IPv4 address"))?;
            Ok(address.to_bits().into())
        }
        Notation::Ipv6 => {
            text.parse().map(Ipv6Addr::to_bits).map_err(|_| expected("an IPv6 address"))
        }
        _ => bounded(text, field.full_mask() as u64).map(u128::from),
    }
}

/// A mask of `field`. For an IP address it may be a prefix length.
pub(super) fn mask_of_field(field: Field, text: &str) -> Result<'_, u128> {
    match field.notation() {
        Notation::Ipv4 | Notation::Ipv6 if !text.contains(['.', ':']) => {
            let prefix = bounded(text, field.bits().into())?;
            Ok(field.full_mask() & !field.full_mask().unbounded_shr(prefix as u32))
        }
        // As on the wire, a mask may fill the field's bytes though the field has fewer bits.
        Notation::Decimal | Notation::Hex if text != "-1" => {
            bounded(text, u64::MAX >> (64 - 8 * field.width())).map(u128::from)
        }
        Notation::Decimal | Notation::Hex => Ok(field.full_mask()),
        _ => of_field(field, text),
    }
}
