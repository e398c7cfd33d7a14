//! Lists whose items state their own lengths.

use sof_wire::bare::u16_at;

/// Where the length stands in a table's entry, and in a bucket.
pub const LEADING: usize = 0;
/// Where it stands in an action or an instruction, after the type.
pub const AFTER_TYPE: usize = 2;

/// Takes the first item of an unchecked list. `None` unless it is there, and has 8 bytes or a
/// multiple, as OpenFlow's do.
#[inline(never)]
pub fn take_item<'a>(list: &mut &'a [u8], length_at: usize) -> Option<&'a [u8]> {
    let length = usize::from(u16_at(list, length_at));
    list.split_off(..length).filter(|_| length != 0 && length % 8 == 0)
}

/// A place in a checked list. It borrows nothing, so the table can change between steps.
#[derive(Clone, Copy)]
pub struct Walk {
    pub next: usize,
    pub end: usize,
}

impl Walk {
    pub const DONE: Self = Self { next: 0, end: 0 };

    /// The place of the next item within `bytes`.
    #[inline(never)]
    pub fn step(&mut self, bytes: &[u8], length_at: usize) -> Option<usize> {
        let (place, length) = (self.next, u16_at(bytes, self.next + length_at));
        (place < self.end && length != 0).then(|| {
            self.next += usize::from(length);
            place
        })
    }
}
