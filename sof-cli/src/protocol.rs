//! The values of `--format` in `sof decode` and `sof encode`, and 6LoWPAN's option `--context`.

use std::sync::LazyLock;

use clap::ValueEnum;
use clap::builder::PossibleValue;
use clap::error::ErrorKind;
use sof_cli::format::Format;
use sof_wire::sixlowpan::{Context, Contexts};

#[derive(Clone, Copy, PartialEq)]
pub enum Protocol {
    /// One whose messages can be read each on its own.
    Messages(Format),
    SixLowpan,
}

impl Protocol {
    /// The format of the units that a stream or a capture is split into.
    pub const fn framing(self) -> Format {
        match self {
            Self::Messages(format) => format,
            Self::SixLowpan => Format::Ieee802154,
        }
    }
}

impl ValueEnum for Protocol {
    fn value_variants<'a>() -> &'a [Self] {
        static ALL: LazyLock<Vec<Protocol>> = LazyLock::new(|| {
            let formats = Format::value_variants().iter().copied();
            formats.map(Protocol::Messages).chain([Protocol::SixLowpan]).collect()
        });
        &ALL
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        match self {
            Self::Messages(format) => format.to_possible_value(),
            Self::SixLowpan => {
                Some(PossibleValue::new("6lowpan").help("The IPv6 packets in IEEE 802.15.4 frames"))
            }
        }
    }
}

#[derive(clap::Args)]
pub struct ContextArgs {
    /// A prefix that 6LoWPAN's addresses leave out, such as `0=2001:db8::/64`; may be repeated
    #[arg(long = "context", value_name = "N=PREFIX")]
    contexts: Vec<Context>,
}

impl ContextArgs {
    /// The contexts if the format `is_6lowpan`. Exits if they are not wanted, or contradict each
    /// other.
    pub fn for_format(&self, is_6lowpan: bool) -> Option<Contexts> {
        let refuse = |problem| clap::Error::raw(ErrorKind::ArgumentConflict, problem).exit();
        let mut contexts = Contexts::NONE;
        for &context in &self.contexts {
            if !is_6lowpan {
                refuse("--context needs --format 6lowpan\n".into());
            }
            if contexts.insert(context).is_some_and(|earlier| earlier != context) {
                refuse(format!("context {} is given twice\n", context.id()));
            }
        }
        is_6lowpan.then_some(contexts)
    }
}
