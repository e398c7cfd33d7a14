//! Parses the text formats of ClassBench rule sets and traces.

use std::io;
use std::net::Ipv4Addr;
use std::ops::RangeInclusive;

use sof_match::text::spreadsheet_error;

use super::{ATTRIBUTES, Header, Rule, highest};
use crate::input::{Lines, invalid};

const NAMES: [&str; 5] =
    ["source address", "destination address", "source port", "destination port", "protocol"];

/// The bytes allowed for each rule or packet. Multiplied by the limit on items, this bounds the
/// file's size, comments included.
const BYTES_PER_ITEM: u64 = 128;

/// Parses a file of one item a line, and fails unless it has from 1 to `limit` items. `parse` gets
/// each line's number, counted from 0, and its text.
pub(super) fn read<T>(
    lines: Lines,
    items_name: &str,
    limit: usize,
    parse: impl Fn(usize, &str) -> Result<T, String>,
) -> io::Result<Vec<T>> {
    let mut items = Vec::new();
    for line in lines.at_most(limit as u64 * BYTES_PER_ITEM) {
        let line = line?;
        let text = line.text.trim();
        let is_comment = text.starts_with('#') && spreadsheet_error(text).is_none();
        if text.is_empty() || is_comment || line.number == 1 && is_title(text) {
            continue;
        }
        let item = if items.len() < limit {
            parse(line.number - 1, text)
        } else {
            Err(format!("over the limit of {limit} {items_name}"))
        };
        items.push(item.map_err(|problem| invalid(format!("line {}: {problem}", line.number)))?);
    }
    if items.is_empty() { Err(invalid(format!("there are no {items_name}"))) } else { Ok(items) }
}

/// Whether a first line is a title to skip: it starts with a letter and has fewer than four
/// numbers. A rule or packet whose first value is corrupt has more, and so is reported as an error.
fn is_title(text: &str) -> bool {
    let is_number = |word: &&str| word.starts_with(|letter: char| letter.is_ascii_digit());
    text.starts_with(char::is_alphabetic)
        && text.split([' ', '\t', ',', ';']).filter(is_number).count() < 4
}

pub(super) fn header(text: &str) -> Result<Header, String> {
    // A comma separates columns only if no space does, since it may also separate thousands. For the
    // same reason, a no-break space that is still there separates nothing.
    let is_csv = text.contains([',', ';'])
        && text.split([',', ';']).take(NAMES.len()).all(|it| !it.trim().contains([' ', '\t']));
    let separators = if is_csv { [',', ';'] } else { [' ', '\t'] };
    let mut words = text
        .split(separators)
        .filter(|it| is_csv || !it.is_empty())
        .map(|it| it.trim().trim_matches('"'));
    let mut values = [0; 5];
    for ((value, attribute), name) in values.iter_mut().zip(ATTRIBUTES).zip(NAMES) {
        let highest = highest(attribute);
        let expected = || format!("expected the {name}, a number from 0 to {highest}");
        let word = words.next().ok_or_else(expected)?;
        let address = || word.parse().ok().map(Ipv4Addr::to_bits).filter(|_| highest == u32::MAX);
        *value = number(word).or_else(address).filter(|&it| it <= highest).ok_or_else(|| {
            format!("{}, found `{:.40}`", expected(), word.escape_debug().to_string())
        })?;
    }
    Ok(Header::new(values))
}

pub(super) fn rule(line: usize, text: &str) -> Result<Rule, String> {
    let bare = text.strip_prefix('@');
    let spaced = bare.unwrap_or(text).replace([':', '-'], " : ").replace([',', ';'], " ");
    let words = &mut spaced.split_whitespace();
    let expected = |at: usize, example| match bare {
        Some(_) => format!("expected the {}, such as `{example}`", NAMES[at]),
        None => "expected a rule, which starts with `@`".to_owned(),
    };
    let ranges = [
        words.next().and_then(prefix).ok_or_else(|| expected(0, "10.0.0.0/8"))?,
        words.next().and_then(prefix).ok_or_else(|| expected(1, "10.0.0.0/8"))?,
        ports(words).ok_or_else(|| expected(2, "1024 : 65535"))?,
        ports(words).ok_or_else(|| expected(3, "1024 : 65535"))?,
        words.next().and_then(protocols).ok_or_else(|| expected(4, "0x06/0xFF"))?,
    ];
    Ok(Rule { line, ranges })
}

/// A number in decimal, or in hexadecimal after `0x`.
fn number<T: TryFrom<u32>>(text: &str) -> Option<T> {
    let number = match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => u32::from_str_radix(digits, 16),
        None => text.parse(),
    };
    number.ok()?.try_into().ok()
}

/// A prefix such as `10.1.0.0/16`, which may leave out the bytes beyond its length: `10.1/16`.
fn prefix(text: &str) -> Option<RangeInclusive<u32>> {
    let (address, length) = text.split_once('/')?;
    let missing = 3_usize.checked_sub(address.matches('.').count())?;
    let length = length.parse().ok().filter(|&length| length <= 32 - 8 * missing as u32)?;
    let address = (address.to_owned() + &".0".repeat(missing)).parse::<Ipv4Addr>().ok()?.to_bits();
    let open = u32::MAX.unbounded_shr(length);
    Some(address & !open..=address | open)
}

fn ports<'a>(words: &mut impl Iterator<Item = &'a str>) -> Option<RangeInclusive<u32>> {
    let (low, colon, high) = (words.next()?, words.next()?, words.next()?);
    let (low, high) = (number::<u16>(low)?, number::<u16>(high)?);
    (colon == ":" && low <= high).then(|| low.into()..=high.into())
}

fn protocols(text: &str) -> Option<RangeInclusive<u32>> {
    let (value, mask) = text.split_once('/')?;
    let (value, mask) = (number::<u8>(value)?, number::<u8>(mask)?);
    let is_prefix = mask.leading_ones() == mask.count_ones();
    is_prefix.then(|| (value & mask).into()..=(value | !mask).into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::tests::trickle;

    #[test]
    fn every_dialect_gives_the_same_rule_and_packet() {
        let ranges = [0x0a01_0000..=0x0a01_ffff, 0..=u32::MAX, 0..=65535, 80..=81, 6..=6];
        for text in [
            "@10.1.0.0/16\t0.0.0.0/0\t0 : 65535\t80 : 81\t0x06/0xFF\t0x0000/0x0000",
            "@10.1.0.0/16 0.0.0.0/0 0:0xffff 80:81 6/0xff",
            "10.1/16,0/0,0-65535,80 - 81,6/255,accept",
        ] {
            assert_eq!(rule(0, text).unwrap().ranges, ranges, "{text}");
        }
        assert_eq!(protocols("0/0"), Some(0..=255));
        assert_eq!((protocols("6/8"), prefix("10.1/24")), (None, None));

        for text in ["0x0a000001 0X2 3 0x4 6 0", "10.0.0.1\t0.0.0.2\t3\t4\t6", "167772161, 2,3,4,6"]
        {
            assert_eq!(header(text), Ok(Header::new([0x0a00_0001, 2, 3, 4, 6])), "{text}");
        }
        for text in ["167,772,161 167,772,162 3 4 6", "1,,2,3,4,6", "1 2 0.0.0.3 4 6"] {
            assert!(header(text).is_err(), "{text}");
        }
    }

    /// Allows only 3 packets in the trace file, since the real limit takes minutes to reach in a
    /// debug build.
    #[test]
    fn the_item_past_the_limit_is_refused() {
        let packets = |count| {
            let lines = Lines::new(trickle("1 2 3 4 5\n".repeat(count)))?;
            read(lines, "packets", 3, |_, line| header(line))
        };
        assert_eq!(packets(3).unwrap().len(), 3);
        assert_eq!(packets(4).unwrap_err().to_string(), "line 4: over the limit of 3 packets");
    }
}
