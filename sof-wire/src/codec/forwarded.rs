//! What the packets of SDWSN and its dialects have in common.

/// The `Packet` of the `Body` in scope, with its constructor, JSON and `PacketBuf`.
///
/// It has a source, a destination and a TTL, and then the fields listed, each with its default.
macro_rules! forwarded {
    (
        $(#[$meta:meta])*
        pub struct Packet { $($(#[$field_meta:meta])* pub $field:ident: $type:ty = $default:expr,)* }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize))]
        #[cfg_attr(feature = "defmt", derive(defmt::Format))]
        pub struct Packet<'a> {
            /// What it carries.
            #[cfg_attr(feature = "serde", serde(flatten))]
            pub body: Body<'a>,
            /// The node that made it.
            pub source: u16,
            /// The node that it is for.
            pub destination: u16,
            /// How many more hops it may take.
            pub ttl: u8,
            $($(#[$field_meta])* pub $field: $type,)*
        }

        impl<'a> Packet<'a> {
            /// A new packet, with the [first TTL](crate::sdwsn::FIRST_TTL).
            $(#[doc = concat!("Its `", stringify!($field), "` is `", stringify!($default), "`.")])*
            pub const fn new(source: u16, destination: u16, body: Body<'a>) -> Self {
                Self { body, source, destination, ttl: $crate::sdwsn::FIRST_TTL, $($field: $default,)* }
            }
        }

        impl $crate::Encode for Packet<'_> {}

        owned! {
            /// What [`Packet::new`] does not ask for may be left out.
            pub struct PacketBuf(Packet);
        }

        #[cfg(feature = "serde")]
        impl<'a> $crate::codec::json::FromJson<'a> for Packet<'a> {
            fn from_json(json: $crate::codec::json::Json<'a>) -> $crate::codec::json::Result<Self> {
                Ok(Self {
                    body: json.read()?,
                    source: json.field("source")?,
                    destination: json.field("destination")?,
                    ttl: json.field_or("ttl", $crate::sdwsn::FIRST_TTL)?,
                    $($field: json.field_or(stringify!($field), $default)?,)*
                })
            }
        }
    };
}
