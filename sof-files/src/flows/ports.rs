//! Replaces the names of ports, which `ovs-ofctl` prints at a terminal, with their numbers.

use std::borrow::Cow;
use std::collections::BTreeSet;

/// The words whose value is a port.
const KEYS: [&str; 5] = ["in_port", "in_phy_port", "out_port", "output", "watch_port"];

/// The words after which a port alone stands for an output to it.
const ACTION_LISTS: [&str; 3] = ["actions", "action", "bucket"];

/// The most names that the note spells out.
const MAX_NOTED: usize = 4;

pub struct Ports<'a> {
    given: &'a [(String, u32)],
    /// The first names that were numbered by Mininet's rule.
    assumed: BTreeSet<(String, u32)>,
}

impl<'a> Ports<'a> {
    pub const fn new(given: &'a [(String, u32)]) -> Self {
        Self { given, assumed: BTreeSet::new() }
    }

    /// Returns `line` with a number for each port whose name is known, padded to the name's width.
    pub fn numbered<'l>(&mut self, line: &'l str) -> Cow<'l, str> {
        if self.given.is_empty() && !line.contains("-eth") && !line.contains("-wlan") {
            return line.into();
        }
        let is_in_word = |letter: char| letter.is_alphanumeric() || "_.@+-".contains(letter);
        let (mut text, mut rest) = (String::new(), line);
        let (mut previous, mut in_actions, mut in_aggregate) = ("", false, false);
        while let Some(start) = rest.find(|it| is_in_word(it) || it == '"' || it == '#') {
            let (gap, tail) = rest.split_at(start);
            let length = match tail.strip_prefix('"') {
                Some(quoted) => quoted.find('"').map(|end| end + 2),
                None => Some(tail.find(|it| !is_in_word(it)).unwrap_or(tail.len())),
            };
            let Some((word, after)) = length.filter(|&it| it > 0).map(|it| tail.split_at(it))
            else {
                break;
            };
            let follows = |keys: &[&str]| keys.iter().any(|it| it.eq_ignore_ascii_case(previous));
            in_actions |= follows(&ACTION_LISTS);
            in_aggregate = follows(&["aggregate"]) || in_aggregate && !gap.contains(')');
            let is_value = gap.contains([':', '=']) && !follows(&ACTION_LISTS);
            let is_action = in_actions && !in_aggregate && !is_value && !after.starts_with(':');
            let is_port = word.starts_with('"') || follows(&KEYS) || is_action;

            text += gap;
            match is_port.then(|| self.number(word.trim_matches('"'))).flatten() {
                Some(number) => text += &format!("{number:<0$}", word.chars().count()),
                None => text += word,
            }
            (previous, rest) = (word, after);
        }
        (text + rest).into()
    }

    /// The number that was given for `name`, or else Mininet's: `s1-eth2` is port 2 of `s1`.
    fn number(&mut self, name: &str) -> Option<u32> {
        if let Some(&(_, number)) = self.given.iter().rfind(|(given, _)| given == name) {
            return Some(number);
        }
        let (_, interface) = name.rsplit_once('-')?;
        let digits = interface.strip_prefix("eth").or_else(|| interface.strip_prefix("wlan"))?;
        // Only hosts have an `eth0`. A switch's ports count from 1.
        let number = digits.parse().ok().filter(|&number| number > 0)?;
        if self.assumed.len() <= MAX_NOTED {
            self.assumed.insert((name.into(), number));
        }
        Some(number)
    }

    /// Says which numbers were assumed, if any.
    pub fn note(&self) -> Option<String> {
        let pair = |(name, port): &(String, u32)| format!("{} is port {port}", name.escape_debug());
        let pairs = self.assumed.iter().take(MAX_NOTED).map(pair).collect::<Vec<_>>().join(", ");
        let more = if self.assumed.len() > MAX_NOTED { " and so on" } else { "" };
        (!pairs.is_empty()).then(|| format!("as in Mininet, {pairs}{more}; see --port-name"))
    }
}
