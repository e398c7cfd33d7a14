//! Prints wire values in the text syntax.

mod action;
mod field;
mod flow;
mod group;
mod meter;

use core::fmt::{self, Display, Formatter};

/// Displays a value from the wire as [text](super), whether it is valid or not.
///
/// It takes an `Oxm`, `MatchFields`, an `Action`, an `Instruction`, a `List` of either, a
/// `FlowMod`, `FlowStats`, a `GroupMod`, a `GroupDescription`, a `TableChange`, a `MeterMod` or a
/// `MeterConfig`. Whatever is valid reads back with the same meaning; what OpenFlow tells a switch
/// to ignore is left out.
///
/// ```
/// use sof_match::text::Text;
/// use sof_wire::List;
/// use sof_wire::openflow::{Action, Port};
///
/// let actions = [Action::PopVlan, Action::output(Port(3))];
/// assert_eq!(Text(List::new(&actions)).to_string(), "pop_vlan,output:3");
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Text<T>(pub T);

/// Writes items with commas between them.
struct Commas<'a, 'f> {
    out: &'a mut Formatter<'f>,
    is_empty: bool,
}

impl<'a, 'f> Commas<'a, 'f> {
    const fn new(out: &'a mut Formatter<'f>) -> Self {
        Self { out, is_empty: true }
    }

    fn item(&mut self, item: impl Display) -> fmt::Result {
        let comma = if core::mem::take(&mut self.is_empty) { "" } else { "," };
        write!(self.out, "{comma}{item}")
    }

    /// Writes `name` and `value` as an item, unless `value` equals `default`.
    fn setting<T: Display + PartialEq>(&mut self, name: &str, value: T, default: T) -> fmt::Result {
        if value == default { Ok(()) } else { self.item(format_args!("{name}{value}")) }
    }

    /// Ends a list of actions, which is spelled `drop` if it is empty.
    fn or_drop(mut self) -> fmt::Result {
        if self.is_empty { self.item("drop") } else { Ok(()) }
    }
}

/// Bytes as pairs of hexadecimal digits.
struct Hex<'a>(&'a [u8]);

impl Display for Hex<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}
