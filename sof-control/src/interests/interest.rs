//! An interest: the comparisons by which a consumer selects readings.

use core::fmt;
use core::str::FromStr;

use sof_match::ether_type::SENSOR_UNADDRESSED;
use sof_match::text::FlowFile;
use sof_match::{Constraint, Match, MatchBuilder, Packet};
use sof_radio::Interests;
use sof_radio::channel::extension::read_interests;
use sof_wire::openflow::{Comparison, Field, Operator, Port};

/// A set of readings: those for which all of some comparisons hold.
///
/// Its text is the comparisons as in a flow, or `*` for every reading.
///
/// ```
/// use sof_control::interests::Interest;
///
/// let hot: Interest = "u8@0==7, 30<i8@1<60".parse()?;
/// assert!(hot.matches(&[7, 35]) && !hot.matches(&[7, 25]) && !hot.matches(&[7]));
/// assert_eq!(hot.to_string(), "u8@0==7,i8@1<60,i8@1>30");
/// # Ok::<(), sof_control::interests::InterestError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Interest(Vec<Comparison>);

/// Why comparisons or a text are not an [`Interest`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InterestError {
    /// The text is malformed, in the way that the message says.
    #[error("{0}")]
    Syntax(String),
    /// There are more than [`Interests::MAX_COMPARISONS`].
    #[error("an interest has at most {} comparisons", Interests::MAX_COMPARISONS)]
    TooLong,
    /// The comparisons contradict each other.
    #[error("no reading can satisfy these comparisons")]
    Impossible,
}

impl Interest {
    /// Every reading.
    pub const ALL: Self = Self(Vec::new());

    /// The readings for which all these comparisons hold.
    pub fn new(comparisons: impl IntoIterator<Item = Comparison>) -> Result<Self, InterestError> {
        match Self::sorted(comparisons) {
            it if it.0.len() > Interests::MAX_COMPARISONS => Err(InterestError::TooLong),
            it if !it.is_possible() => Err(InterestError::Impossible),
            it => Ok(it),
        }
    }

    /// Reads an interest that may use the names of attributes which `names` has read so far.
    pub fn parse(text: &str, names: &FlowFile<'_>) -> Result<Self, InterestError> {
        if text.trim() == "*" {
            return Ok(Self::ALL);
        }
        let matches = names.parse_match(text).map_err(|error| {
            // The position is left out, since the text is a part of some line of the caller's.
            let message = error.to_string();
            InterestError::Syntax(message.split_once(": ").map_or(&*message, |it| it.1).to_owned())
        })?;
        // The syntax of flows adds this EtherType to comparisons that stand alone.
        let is_implied =
            |field, value| (field, value) == (Field::EthType, SENSOR_UNADDRESSED.into());
        let is_field =
            |it| matches!(it, Constraint::Bits { field, value, .. } if !is_implied(field, value));
        if matches.comparisons().is_empty() || matches.constraints().any(is_field) {
            let expected = "expected only comparisons, such as u16@4==7, or * for every reading";
            return Err(InterestError::Syntax(expected.to_owned()));
        }
        Self::new(matches.comparisons())
    }

    /// The interests in a mote's record, without those that no reading can satisfy. `None` if the
    /// record is malformed.
    pub(crate) fn read_all(record: &[u8]) -> Option<Vec<Self>> {
        let interests = read_interests(record).map(|list| match Self::new(list?) {
            Err(InterestError::Impossible) => Some(None),
            interest => interest.ok().map(Some),
        });
        let interests: Vec<_> = interests.collect::<Option<_>>()?;
        Some(interests.into_iter().flatten().collect())
    }

    /// The comparisons, sorted and without repeats.
    pub fn comparisons(&self) -> &[Comparison] {
        &self.0
    }

    /// Whether a sensor packet is one of these readings. Offsets count from its first byte.
    pub fn matches(&self, packet: &[u8]) -> bool {
        let packet = Packet::sensor(Port::LOCAL, None, packet);
        self.0.iter().all(|&comparison| Constraint::Compare(comparison).holds(&packet))
    }

    fn sorted(comparisons: impl IntoIterator<Item = Comparison>) -> Self {
        let mut comparisons = Vec::from_iter(comparisons);
        comparisons.sort_unstable();
        comparisons.dedup();
        Self(comparisons)
    }

    /// Adds the comparisons to a match.
    pub(super) fn narrow(&self, builder: MatchBuilder) -> MatchBuilder {
        self.0.iter().copied().fold(builder, MatchBuilder::when)
    }

    /// Whether some reading satisfies the comparisons. It errs towards `true`.
    pub(super) fn is_possible(&self) -> bool {
        let matches = self.narrow(Match::builder()).build();
        matches.ok().is_none_or(|it| it.overlaps(&it))
    }

    /// Whether each of these readings satisfies `comparison`. It errs towards `false`.
    fn implies(&self, comparison: Comparison) -> bool {
        let on_attribute = |it: &&Comparison| it.attribute() == comparison.attribute();
        let to_match = |builder: MatchBuilder| builder.build().ok();
        self.0.contains(&comparison)
            || self.0.iter().any(|it| on_attribute(&it)) && {
                let known = self.0.iter().filter(on_attribute).copied();
                let known = to_match(known.fold(Match::builder(), MatchBuilder::when));
                let wanted = to_match(Match::builder().when(comparison));
                wanted.zip(known).is_some_and(|(wanted, known)| wanted.subsumes(&known))
            }
    }

    /// Whether every reading of `other` is one of these. It errs towards `false`.
    pub(super) fn covers(&self, other: &Self) -> bool {
        self.0.iter().all(|&comparison| other.implies(comparison))
    }

    /// The readings that are in both sets. It may have more comparisons than a consumer can give.
    pub(super) fn intersection(&self, other: &Self) -> Self {
        Self::sorted(self.0.iter().chain(&other.0).copied()).simplified()
    }

    /// A set that covers both: the bounds on each attribute that hold for either.
    pub(super) fn hull(&self, other: &Self) -> Self {
        let bounds = self.0.iter().chain(&other.0).flat_map(|it| {
            let with = |operator| Comparison::new(it.attribute(), operator, it.bits());
            let range = [Operator::GreaterOrEqual, Operator::LessOrEqual].map(with);
            range.into_iter().filter(|_| it.operator() == Operator::Equal).chain([*it])
        });
        Self::sorted(bounds.filter(|&it| self.implies(it) && other.implies(it))).simplified()
    }

    /// The same set, without the comparisons that follow from the others.
    fn simplified(mut self) -> Self {
        // `==` sorts first among an attribute's comparisons, so this order keeps it in favour of a
        // pair of bounds.
        for at in (0..self.0.len()).rev() {
            let comparison = self.0.remove(at);
            if !self.implies(comparison) {
                self.0.insert(at, comparison);
            }
        }
        self
    }
}

impl FromStr for Interest {
    type Err = InterestError;

    fn from_str(text: &str) -> Result<Self, InterestError> {
        Self::parse(text, &FlowFile::new(""))
    }
}

impl fmt::Display for Interest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some((first, others)) = self.0.split_first() else { return f.write_str("*") };
        write!(f, "{first}")?;
        others.iter().try_for_each(|comparison| write!(f, ",{comparison}"))
    }
}

#[cfg(test)]
pub(super) mod tests {
    use fastrand::Rng;
    use sof_wire::openflow::Attribute;

    use super::*;

    /// A random interest in the three bytes of [`readings`].
    pub fn random(random: &mut Rng) -> Interest {
        loop {
            let comparisons = (0..random.u8(..4)).map(|_| {
                let attribute: Attribute = format!("u8@{}", random.u8(..3)).parse().unwrap();
                Comparison::new(attribute, *random.choice(Operator::ALL).unwrap(), random.u64(1..5))
            });
            if let Ok(interest) = Interest::new(comparisons) {
                return interest;
            }
        }
    }

    /// Readings of every kind that a [`random`] interest can tell apart, short ones too.
    pub fn readings() -> impl Iterator<Item = Vec<u8>> {
        let whole = (0..216).map(|it: u8| vec![it % 6, it / 6 % 6, it / 36]);
        whole.chain((0..36).map(|it| vec![it % 6, it / 6])).chain((0..6).map(|it| vec![it]))
    }

    #[test]
    fn set_operations_agree_with_matching_and_text_reads_back() {
        let rng = &mut Rng::with_seed(1);
        for _ in 0..500 {
            let (a, b) = (random(rng), random(rng));
            assert_eq!(a.to_string().parse(), Ok(a.clone()));
            let (both, hull, covers) = (a.intersection(&b), a.hull(&b), a.covers(&b));
            for reading in readings() {
                let (in_a, in_b) = (a.matches(&reading), b.matches(&reading));
                assert_eq!(both.matches(&reading), in_a && in_b, "{a} and {b}");
                assert!(hull.matches(&reading) || !(in_a || in_b), "{a} or {b}");
                assert!(!covers || in_a || !in_b, "{a} covers {b}");
            }
        }
    }

    #[test]
    fn the_hull_of_two_values_is_their_range() {
        let [a, b] =
            ["u8@0==7,u8@1>30", "u8@0==9,u8@1>20"].map(|it| it.parse::<Interest>().unwrap());
        assert_eq!(a.hull(&b).to_string(), "u8@0<=9,u8@0>=7,u8@1>20");
    }

    #[test]
    fn what_is_no_interest_is_refused_with_the_reason() {
        let nine = Vec::from_iter((0..9).map(|at| format!("u8@{at}>0"))).join(",");
        for (text, reason) in [
            ("", "expected only comparisons"),
            ("sof_src=4,u8@10>3", "expected only comparisons"),
            ("zone==7", "`zone` is not a field"),
            ("u8@0>30,u8@0<20", "no reading can satisfy"),
            (&nine, "an interest has at most 8"),
        ] {
            let error = text.parse::<Interest>().unwrap_err().to_string();
            assert!(error.starts_with(reason), "{text}: {error}");
        }
    }
}
