//! Checks the pointers that C passes, and turns them into values that safe code can use.
//!
//! Each function here takes a null or misaligned pointer and refuses it. Any other pointer must be
//! *valid*, as the header requires: it points to as many bytes as its type or length says, which
//! nothing else changes during the call.

use core::ffi::{CStr, c_char};
use core::mem::MaybeUninit;
use core::slice;

use crate::result::{
    Result, SOF_ERR_INVALID, SOF_ERR_MISALIGNED, SOF_ERR_NULL, SOF_ERR_SIZE, SOF_ERR_TOO_LONG,
    SOF_ERR_UNSUPPORTED, require,
};

/// Refuses a null or misaligned pointer.
pub(crate) fn check<T>(pointer: *const T) -> Result {
    require(!pointer.is_null(), SOF_ERR_NULL)?;
    require(pointer.is_aligned(), SOF_ERR_MISALIGNED)
}

/// The `length` bytes at `start`, which may be null if there are none.
///
/// # Safety
///
/// `start` must be valid during `'a`.
pub(crate) unsafe fn bytes<'a>(start: *const u8, length: usize) -> Result<&'a [u8]> {
    if length == 0 {
        return Ok(&[]);
    }
    check(start)?;
    // Such a length is usually the -1 of a failed `read`.
    require(isize::try_from(length).is_ok(), SOF_ERR_TOO_LONG)?;
    // SAFETY: The pointer is valid and not null, and the length is within Rust's limit.
    Ok(unsafe { slice::from_raw_parts(start, length) })
}

/// The UTF-8 string at `start`, which ends with a zero byte.
///
/// # Safety
///
/// `start` must be valid during `'a`.
pub(crate) unsafe fn string<'a>(start: *const c_char) -> Result<&'a str> {
    check(start)?;
    // SAFETY: The pointer is valid and not null.
    unsafe { CStr::from_ptr(start) }.to_str().or(Err(SOF_ERR_INVALID))
}

/// The place for a result, which C need not have initialised.
///
/// # Safety
///
/// `place` must be valid during `'a`.
pub(crate) unsafe fn output<'a, T>(place: *mut T) -> Result<&'a mut MaybeUninit<T>> {
    check(place)?;
    // SAFETY: The pointer is valid, aligned and not null, and `MaybeUninit` allows any contents.
    Ok(unsafe { &mut *place.cast() })
}

/// The place for a struct of results, of which the caller's version has `size` bytes. Fields that
/// only a later version has are set to zero.
///
/// # Safety
///
/// `place` must be valid for `size` bytes during `'a`.
pub(crate) unsafe fn growing_output<'a, T>(
    place: *mut T,
    size: usize,
) -> Result<&'a mut MaybeUninit<T>> {
    check(place)?;
    let added = added_bytes::<T>(size)?;
    // SAFETY: The pointer is valid for a `T` and the `added` bytes after it.
    unsafe {
        place.add(1).cast::<u8>().write_bytes(0, added);
        output(place)
    }
}

/// A struct of settings that later versions may lengthen. In each field that they add, zero must
/// keep today's behaviour, and no such field may lie in today's padding.
///
/// # Safety
///
/// The type must be `repr(C)`, start with its size as a `usize`, and allow any bits in its fields.
pub(crate) unsafe trait Growing: Copy {}

/// Reads a struct of settings. One from a later header is taken if it leaves the added fields zero.
///
/// # Safety
///
/// `settings` must be valid for as many bytes as its first field says.
pub(crate) unsafe fn growing_input<T: Growing>(settings: *const T) -> Result<T> {
    check(settings)?;
    // SAFETY: The pointer is valid, aligned and not null, and a `Growing` starts with its size.
    let added = added_bytes::<T>(unsafe { settings.cast::<usize>().read() })?;
    // SAFETY: That size covers a `T` and `added` more bytes, and a `Growing` allows any bits.
    let (known, unknown) = unsafe { (settings.read(), bytes(settings.add(1).cast(), added)?) };
    require(unknown.iter().all(|&byte| byte == 0), SOF_ERR_UNSUPPORTED)?;
    Ok(known)
}

/// How much longer than `T` the caller's version of it is, which has `size` bytes.
fn added_bytes<T>(size: usize) -> Result<usize> {
    // No struct will grow by this much, so a greater size is garbage and must not be followed.
    const MOST: usize = 256;

    size.checked_sub(size_of::<T>()).filter(|&added| added <= MOST).ok_or(SOF_ERR_SIZE)
}
