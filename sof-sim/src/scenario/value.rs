//! The value types of a scenario. Each is validated while it is deserialised, so that an error
//! carries the value's line.

use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

use fastrand::Rng;
use serde::Deserialize;
use serde::de::value::{F64Deserializer, SeqAccessDeserializer};
use serde::de::{Deserializer, Error, SeqAccess, Unexpected, Visitor};
use sof_radio::channel::{Epoch, Security};
use sof_table::Instant;

use crate::topology::Point;

/// A serde visitor that accepts the numbers for which `convert` returns a value, and otherwise
/// reports what was `expected`.
struct Number<T> {
    expected: &'static str,
    convert: fn(f64) -> Option<T>,
}

impl<T> Visitor<'_> for Number<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.expected)
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<T, E> {
        self.visit_f64(number as f64)
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<T, E> {
        let expected = self.expected;
        (self.convert)(number).ok_or_else(|| E::custom(format!("{number} is not {expected}")))
    }
}

macro_rules! numbers {
    ($($name:ident($inner:ty) in $range:expr, $expected:literal;)*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
        pub struct $name(pub $inner);

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let convert = |number: f64| {
                    let inner = number as $inner;
                    (f64::from(inner) == number && $range.contains(&inner)).then_some(Self(inner))
                };
                deserializer.deserialize_any(Number { expected: $expected, convert })
            }
        }
    )*};
}

numbers! {
    Metres(f64) in 0.001..=1e6, "a distance from 0.001 to 1000000 metres";
    Coordinate(f64) in -1e8..=1e8, "a coordinate within 100000000 metres of the origin";
    Share(f64) in 0.0..=1.0, "a share from 0 to 1";
    Factor(f64) in 1.0..=100.0, "a factor from 1 to 100";
    Joules(f64) in 0.001..=4e6, "an energy from 0.001 to 4000000 joules";
    Volts(f64) in 0.001..=60.0, "a voltage from 0.001 to 60";
    Milliamperes(f64) in 0.0..=10_000.0, "a current from 0 to 10000 mA";
    Coefficient(f64) in 0.0..=1e6, "a number from 0 to 1000000";
    Ppm(f64) in 0.0..=10_000.0, "a drift from 0 to 10000 ppm";
    Dbm(i8) in -128..=0, "a whole number of dBm from -128 to 0";
    Count(u16) in 1..=5_000, "a whole number from 1 to 5000";
    Reading(u16) in 0..=u16::MAX, "a whole number from 0 to 65535";
    PacketLen(u8) in 19..=113, "a packet's length, from 19 to 113 bytes";
}

impl Dbm {
    /// A threshold that every signal reaches.
    pub const FAINTEST: Self = Self(i8::MIN);
}

/// A mote's address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address(pub u16);

impl Address {
    pub const EXPECTED: &str = "a mote's address: a whole number from 1 to 65278, but not 257";

    pub fn new(number: f64) -> Option<Self> {
        let address = number as u16;
        let config = sof_radio::Config::new(address, Security::Unprotected, Epoch::new(0));
        (f64::from(address) == number && config.is_ok()).then_some(Self(address))
    }

    /// Every valid mote address, in ascending order.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..=u16::MAX).filter_map(|number| Self::new(number.into()))
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Number { expected: Self::EXPECTED, convert: Self::new })
    }
}

/// A length of time, or a moment counted from the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub Duration);

impl Time {
    const LONGEST: Duration = Duration::from_secs(10 * 366 * 24 * 3_600);

    pub const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }

    pub const fn micros(self) -> u64 {
        self.0.as_micros() as u64
    }

    /// The time as a mote's configuration takes it. `None` unless it is whole seconds from 1 to
    /// 65535.
    pub fn whole_seconds(self) -> Option<u16> {
        u16::try_from(self.0.as_secs()).ok().filter(|&it| it > 0 && self.0.subsec_nanos() == 0)
    }

    pub const fn instant(self) -> Instant {
        Instant::from_micros(self.micros())
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Text;

        impl Visitor<'_> for Text {
            type Value = Time;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(r#"a time of up to 10 years with its unit, such as "125ms" or "3min""#)
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<Time, E> {
                let time = humantime::parse_duration(text).ok().filter(|&it| it <= Time::LONGEST);
                time.map(Time).ok_or_else(|| E::invalid_value(Unexpected::Str(text), &self))
            }
        }

        deserializer.deserialize_any(Text)
    }
}

/// A mote's position, written `[x, y]` or `[x, y, z]`.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "Vec<Coordinate>")]
pub struct At(pub Point);

impl TryFrom<Vec<Coordinate>> for At {
    type Error = &'static str;

    fn try_from(coordinates: Vec<Coordinate>) -> Result<Self, Self::Error> {
        match coordinates[..] {
            [x, y] => Ok(Self(Point::flat(x.0, y.0))),
            [x, y, z] => Ok(Self(Point { x: x.0, y: y.0, z: z.0 })),
            _ => Err("expected [x, y] or [x, y, z]"),
        }
    }
}

/// A range to draw random values from, written `[least, most]`, or as one number for a fixed value.
#[derive(Clone, Copy, Debug)]
pub struct Between<T>(pub T, pub T);

impl<T: Copy> Between<T> {
    pub const fn exactly(value: T) -> Self {
        Self(value, value)
    }

    pub fn draw(self, number: impl Fn(T) -> f64, random: &mut Rng) -> f64 {
        number(self.0) + random.f64() * (number(self.1) - number(self.0))
    }
}

impl<'de, T: Deserialize<'de> + Copy + PartialOrd> Deserialize<'de> for Between<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Ends<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de> + Copy + PartialOrd> Visitor<'de> for Ends<T> {
            type Value = Between<T>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a number, or two as [least, most]")
            }

            fn visit_i64<E: Error>(self, number: i64) -> Result<Self::Value, E> {
                self.visit_f64(number as f64)
            }

            fn visit_f64<E: Error>(self, number: f64) -> Result<Self::Value, E> {
                T::deserialize(F64Deserializer::new(number)).map(Between::exactly)
            }

            fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self::Value, A::Error> {
                match Vec::deserialize(SeqAccessDeserializer::new(list))?[..] {
                    [least, most] if least <= most => Ok(Between(least, most)),
                    _ => Err(Error::custom("expected two numbers as [least, most]")),
                }
            }
        }

        deserializer.deserialize_any(Ends(PhantomData))
    }
}

/// A value that is either one or more mote addresses, or a keyword of the enum `W`, such as
/// `"all"`.
#[derive(Clone, Debug)]
pub enum Choice<W> {
    Motes(Vec<Address>),
    Word(W),
}

impl<W> Choice<W> {
    pub fn addresses(&self) -> &[Address] {
        match self {
            Self::Motes(addresses) => addresses,
            Self::Word(_) => &[],
        }
    }
}

impl<'de, W: Deserialize<'de>> Deserialize<'de> for Choice<W> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either<W>(PhantomData<W>);

        impl<'de, W: Deserialize<'de>> Visitor<'de> for Either<W> {
            type Value = Choice<W>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an address, a list of them, or a word")
            }

            fn visit_i64<E: Error>(self, number: i64) -> Result<Self::Value, E> {
                let address = Address::deserialize(F64Deserializer::new(number as f64))?;
                Ok(Choice::Motes(vec![address]))
            }

            fn visit_str<E: Error>(self, word: &str) -> Result<Self::Value, E> {
                W::deserialize(serde::de::value::StrDeserializer::new(word)).map(Choice::Word)
            }

            fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self::Value, A::Error> {
                match Vec::deserialize(SeqAccessDeserializer::new(list))? {
                    addresses if addresses.is_empty() => Err(Error::custom("the list is empty")),
                    addresses => Ok(Choice::Motes(addresses)),
                }
            }
        }

        deserializer.deserialize_any(Either(PhantomData))
    }
}
