//! Attributes (numbers at fixed offsets in sensor packets) with a Rust type, for building
//! comparisons.

use core::marker::PhantomData;

use sof_wire::openflow::{Attribute, Cast, Comparison, Operator};

mod sealed {
    use super::Cast;

    pub trait Sealed: Copy {
        const BIG_ENDIAN: Cast;
        const LITTLE_ENDIAN: Cast;

        fn bits(self) -> u64;
    }
}

/// A type that an attribute can have: `u8`, `i8`, `u16`, `i16`, `u32`, `i32`, `f32` or `i64`.
pub trait Scalar: sealed::Sealed {}

macro_rules! scalars {
    ($($type:ty: $big:ident, $little:ident, $bits:expr;)*) => {$(
        impl sealed::Sealed for $type {
            const BIG_ENDIAN: Cast = Cast::$big;
            const LITTLE_ENDIAN: Cast = Cast::$little;

            fn bits(self) -> u64 {
                $bits(self) as u64
            }
        }

        impl Scalar for $type {}
    )*};
}

scalars! {
    u8: U8, U8, i64::from;
    i8: I8, I8, i64::from;
    u16: U16, U16Le, i64::from;
    i16: I16, I16Le, i64::from;
    u32: U32, U32Le, i64::from;
    i32: I32, I32Le, i64::from;
    f32: F32, F32Le, f32::to_bits;
    i64: I64, I64Le, i64::from;
}

/// A number of type `T` at a fixed place in sensor packets or UDP payloads, from which comparisons
/// are made.
///
/// ```
/// use sof_match::Reading;
///
/// const HUMIDITY: Reading<f32> = Reading::little_endian_at(12);
/// assert_eq!(HUMIDITY.at_most(0.5).to_string(), "f32le@12<=0.5");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reading<T>(Attribute, PhantomData<T>);

macro_rules! comparisons {
    ($($method:ident: $operator:ident, $symbol:literal;)*) => {$(
        #[doc = concat!("Holds when the reading `", $symbol, "` `value`.")]
        pub fn $method(self, value: T) -> Comparison {
            Comparison::new(self.0, Operator::$operator, value.bits())
        }
    )*};
}

impl<T: Scalar> Reading<T> {
    /// The big-endian number at `offset` from the first byte of the sensor packet or payload.
    pub const fn at(offset: u16) -> Self {
        Self(Attribute { offset, cast: T::BIG_ENDIAN }, PhantomData)
    }

    /// The little-endian number at `offset` from the first byte of the sensor packet or payload.
    pub const fn little_endian_at(offset: u16) -> Self {
        Self(Attribute { offset, cast: T::LITTLE_ENDIAN }, PhantomData)
    }

    /// The reading's offset and type, as an untyped [`Attribute`].
    pub const fn attribute(self) -> Attribute {
        self.0
    }

    comparisons! {
        equal_to: Equal, "==";
        not_equal_to: NotEqual, "!=";
        less_than: Less, "<";
        at_most: LessOrEqual, "<=";
        greater_than: Greater, ">";
        at_least: GreaterOrEqual, ">=";
    }
}
