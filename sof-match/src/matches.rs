//! A valid match, and whether a packet satisfies it.

use core::fmt;
use core::hash::{Hash, Hasher};

use sof_wire::openflow::{Comparison, Field, MatchFields, Oxm, OxmHeader};
use sof_wire::{Item, List};

use crate::{Accepted, MatchBuilder, MatchError, Packet, canonical, shortcut};

/// The bytes of storage in an owned match. The longest sensor match takes 390, with every mask and
/// as many attribute comparisons as the `SOF_CAV` field holds. Only a match on UDP with comparisons
/// can be longer, and is then refused.
const CAPACITY: usize = 392;

/// The inline storage of an owned [`Match`].
#[derive(Clone, Debug, Default)]
pub struct MatchBytes(pub(crate) heapless::Vec<u8, CAPACITY, u16>);

impl AsRef<[u8]> for MatchBytes {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

/// A set of packets: those that satisfy all its [`Constraint`]s.
///
/// It is held as OXM fields in canonical form, so two matches are equal when they differ only in
/// the order of fields, in masks of all ones or all zeros, or in the order and repetition of
/// comparisons. The default match has no constraints.
#[derive(Clone, Copy, Default)]
pub struct Match<B = MatchBytes>(B);

/// A [`Match`] that borrows its bytes, as [`view`](Match::view) and a table's flows give.
pub type MatchRef<'a> = Match<&'a [u8]>;

/// One condition of a [`Match`]. It is false for a packet that lacks the field or attribute.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Constraint {
    /// The bits of a field that `mask` selects equal `value`.
    Bits {
        /// The field that is tested.
        field: Field,
        /// The required value, which has no bits outside the mask.
        value: u128,
        /// The bits to compare: never zero, and within the field's [full mask](Field::full_mask).
        mask: u128,
    },
    /// Compares an attribute (a typed number at a fixed offset in a sensor packet or a UDP payload)
    /// with a constant, as in `i16@8>30`.
    Compare(Comparison),
}

impl Constraint {
    /// Whether `packet` satisfies this constraint.
    #[cfg_attr(not(target_os = "none"), inline)]
    pub fn holds(&self, packet: &Packet<'_>) -> bool {
        match *self {
            Self::Bits { field, value, mask } => {
                packet.field(field).is_some_and(|bits| bits & mask == value)
            }
            Self::Compare(comparison) => packet
                .reading(comparison.attribute())
                .is_some_and(|key| Accepted::of(comparison).contains(key)),
        }
    }
}

impl Match {
    /// The match without constraints, which every packet satisfies.
    pub const fn any() -> Self {
        Self(MatchBytes(heapless::Vec::new()))
    }

    /// A builder without constraints, for writing a match in code.
    pub const fn builder() -> MatchBuilder {
        MatchBuilder::new()
    }

    /// Checks a match from a controller, as strictly as OpenFlow asks.
    pub fn from_wire(fields: MatchFields<'_>) -> Result<Self, MatchError> {
        let mut matches = Self::any();
        matches.read_wire(&fields)?;
        Ok(matches)
    }

    pub(crate) fn from_fields<'a>(
        fields: impl Iterator<Item = Oxm<'a>> + Clone,
    ) -> Result<Self, MatchError> {
        let mut matches = Self::any();
        canonical::write(fields, &mut matches.0.0)?;
        Ok(matches)
    }

    /// Like [`from_wire`](Match::from_wire), but overwrites this match in place, which saves copies
    /// on a small stack.
    ///
    /// After an error the match holds only some of the constraints.
    #[doc(hidden)]
    pub fn read_wire(&mut self, fields: &MatchFields<'_>) -> Result<MatchRef<'_>, MatchError> {
        let MatchFields::Oxm { fields } = fields else {
            return Err(MatchError::UnknownType(fields.kind()));
        };
        self.0.0.clear();
        let encoded = fields.as_encoded().filter(|_| cfg!(not(target_os = "none")));
        match encoded.filter(|bytes| shortcut::read(bytes, &mut self.0.0).is_some()) {
            Some(bytes) if self.is_any() => _ = self.0.0.extend_from_slice(bytes),
            Some(_) => {}
            None => canonical::write(fields.iter(), &mut self.0.0)?,
        }
        Ok(self.view())
    }

    /// Like [`read_wire`](Self::read_wire), but borrows `fields` if they are canonical already, and
    /// then leaves this match empty. With it comes the number of its constraints.
    #[doc(hidden)]
    #[inline]
    pub fn read_counted<'a>(
        &'a mut self,
        fields: &MatchFields<'a>,
    ) -> Result<(MatchRef<'a>, usize), MatchError> {
        self.0.0.clear();
        if let MatchFields::Oxm { fields } = fields
            && let Some(bytes) = fields.as_encoded()
            && let Some(count) = shortcut::read(bytes, &mut self.0.0)
        {
            return Ok((if self.is_any() { Match(bytes) } else { self.view() }, count));
        }
        self.read_wire(fields).map(|matches| (matches, matches.constraints().count()))
    }
}

impl<'a> MatchRef<'a> {
    /// Rebuilds a match from the bytes of [`as_bytes`](Match::as_bytes), for a table that stores
    /// them.
    ///
    /// Nothing is checked. Other bytes make a meaningless match, but cause no panic.
    #[doc(hidden)]
    #[inline]
    pub const fn from_canonical(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// The match in wire form, for a message. The result borrows the bytes, and may outlive this
    /// view.
    #[inline]
    pub const fn into_wire(self) -> MatchFields<'a> {
        MatchFields::Oxm { fields: List::from_encoded(self.0) }
    }
}

impl<B: AsRef<[u8]>> Match<B> {
    /// A borrowed view of the match, which is cheap to copy.
    #[inline]
    pub fn view(&self) -> MatchRef<'_> {
        Match(self.as_bytes())
    }

    /// The canonical OXM fields.
    #[inline]
    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_ref()
    }

    /// The match in wire form, for a message.
    #[inline]
    pub fn to_wire(&self) -> MatchFields<'_> {
        self.view().into_wire()
    }

    /// Whether the match has no constraints, and so matches every packet.
    #[inline]
    pub fn is_any(&self) -> bool {
        self.as_bytes().is_empty()
    }

    /// The match's constraints: fields in the order of [`Field`], then the sorted comparisons.
    #[inline]
    pub fn constraints(&self) -> impl Iterator<Item = Constraint> + Clone {
        Constraints { fields: self.as_bytes(), comparisons: &[] }
    }

    /// The value and mask that the match requires of `field`; `None` if the field is wildcarded or
    /// is `SOF_CAV`, which holds attribute comparisons instead.
    pub fn get(&self, field: Field) -> Option<(u128, u128)> {
        let oxm = self.to_wire().get(field).filter(|_| field != Field::SofCav)?;
        Some((oxm.value_bits(), oxm.mask_bits().unwrap_or(field.full_mask())))
    }

    /// The match's comparisons on attributes, sorted.
    pub fn comparisons(&self) -> List<'_, Comparison> {
        List::from_encoded(self.to_wire().get(Field::SofCav).map_or(&[], |oxm| oxm.value))
    }

    /// Whether `packet` satisfies every constraint.
    #[inline]
    pub fn matches(&self, packet: &Packet<'_>) -> bool {
        let mut fields = self.as_bytes();
        // A sensor's route is made of these fields alone, which are in the canonical order. Testing
        // them in place makes a scan of routes three times as fast. Firmware saves the flash.
        if cfg!(not(target_os = "none")) {
            for field in [Field::EthType, Field::SofSrc, Field::SofDst] {
                if let Some(value) = take_exact(&mut fields, field)
                    && packet.field(field) != Some(value.into())
                {
                    return false;
                }
            }
        }
        Match(fields).constraints().all(|constraint| constraint.holds(packet))
    }
}

#[derive(Clone)]
struct Constraints<'a> {
    fields: &'a [u8],
    comparisons: &'a [u8],
}

impl Iterator for Constraints<'_> {
    type Item = Constraint;

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn next(&mut self) -> Option<Constraint> {
        loop {
            if let Some(comparison) = take_item(&mut self.comparisons) {
                return Some(Constraint::Compare(comparison));
            }
            let oxm: Oxm<'_> = take_item(&mut self.fields)?;
            match oxm.field()? {
                Field::SofCav => self.comparisons = oxm.value,
                field => {
                    let mask = oxm.mask_bits().unwrap_or(field.full_mask());
                    return Some(Constraint::Bits { field, value: oxm.value_bits(), mask });
                }
            }
        }
    }
}

#[cfg_attr(not(target_os = "none"), inline(always))]
#[cfg_attr(target_os = "none", inline(never))]
fn take_item<'a, T: Item<'a> + 'a>(encoded: &mut &'a [u8]) -> Option<T> {
    let (item, rest) = List::from_encoded(encoded).split_first()?;
    *encoded = rest.as_encoded()?;
    Some(item)
}

/// If the canonical `fields` start with the 16-bit `field`, without a mask, takes that off them and
/// returns its value.
#[inline(always)]
fn take_exact(fields: &mut &[u8], field: Field) -> Option<u16> {
    let OxmHeader { oxm_type, length, .. } = OxmHeader::new(field, false);
    let [high, low] = oxm_type.class().to_be_bytes();
    let rest = fields.strip_prefix(&[high, low, oxm_type.number() << 1, length])?;
    let (payload, rest) = rest.split_at_checked(length.into())?;
    *fields = rest;
    payload.last_chunk().copied().map(u16::from_be_bytes)
}

impl<A: AsRef<[u8]>, B: AsRef<[u8]>> PartialEq<Match<B>> for Match<A> {
    #[inline]
    fn eq(&self, other: &Match<B>) -> bool {
        self.as_bytes() == other.as_bytes()
    }
}

impl<B: AsRef<[u8]>> Eq for Match<B> {}

impl<B: AsRef<[u8]>> Hash for Match<B> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.as_bytes().hash(state);
    }
}

impl<B: AsRef<[u8]>> fmt::Debug for Match<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.constraints()).finish()
    }
}
