//! Keeps a Rust object in memory that C owns, and lets one call at a time borrow it.
//!
//! The memory starts with a *seal*: its own address, mixed with a number for the object's type. So
//! zeros, another type's object and a copy are all refused. A copy matters, since it would repeat
//! the original's nonces. During a call the seal is inverted, which turns away calls from callbacks
//! before they can make a second `&mut` to the object.

use core::ptr::NonNull;
use core::sync::atomic::{Ordering, compiler_fence};

use crate::pointers::check;
use crate::result::{
    Result, SOF_ERR_REENTERED, SOF_ERR_SIZE, SOF_ERR_UNINITIALISED, code, require, sof_result,
};

/// One of the header's opaque structs.
pub(crate) trait Storage: Sized {
    /// The object that it holds. It is never dropped.
    type State;
    /// The object's C callbacks. They lie beside it, so that a call can use both at once.
    type Callbacks: Copy;
    /// An arbitrary odd number, different for each type. Being odd, it keeps the seal from zero.
    const KIND: usize;
}

/// The true layout of the storage `S`.
#[repr(C)]
struct Slot<S: Storage> {
    seal: usize,
    /// While a call [lends](Handle::lend) the object to a callback, the pointer through which that
    /// callback's calls must reach it.
    loan: Option<NonNull<S::State>>,
    callbacks: S::Callbacks,
    state: S::State,
}

/// A checked pointer to the storage `S`.
pub(crate) struct Handle<S: Storage>(*mut Slot<S>);

impl<S: Storage> Handle<S> {
    /// Refuses a null or misaligned pointer.
    ///
    /// # Safety
    ///
    /// Any other pointer must be to an `S` that outlives the handle, and that only this library
    /// changes meanwhile, on this thread. [`init`](Self::init) needs only the size that it is given.
    pub unsafe fn new(storage: *mut S) -> Result<Self> {
        const {
            assert!(size_of::<Slot<S>>() <= size_of::<S>(), "raise the size in capacity.rs");
            assert!(align_of::<Slot<S>>() <= align_of::<S>(), "the storage needs more alignment");
        }
        check(storage).map(|()| Self(storage.cast()))
    }

    /// Builds the object in storage of `size` bytes, in place of any that was there.
    // Inlining lets `state` be built in place. A copy would cost the object's size in stack.
    #[inline(always)]
    pub fn init(
        &self,
        size: usize,
        callbacks: S::Callbacks,
        state: impl FnOnce() -> S::State,
    ) -> Result {
        require(size >= size_of::<S>(), SOF_ERR_SIZE)?;
        if self.loan() != Err(SOF_ERR_UNINITIALISED) {
            self.require_unused()?;
        }
        self.set_seal(!self.idle_seal());
        // SAFETY: The storage is aligned and large enough, and no call has a reference into it.
        unsafe {
            (&raw mut (*self.0).loan).write(None);
            (&raw mut (*self.0).callbacks).write(callbacks);
            (&raw mut (*self.0).state).write(state());
        }
        self.set_seal(self.idle_seal());
        Ok(())
    }

    /// Runs `body` on the object. Until it returns, other calls on the object are refused.
    pub fn enter(&self, body: impl FnOnce(&mut S::State, &mut S::Callbacks) -> Result) -> Result {
        let loan = self.loan()?;
        self.set_seal(!self.idle_seal());
        // SAFETY: The seal showed that `init` has written both fields. It also showed that no call
        // has a reference to the object, or that the one which has it made `loan` from it.
        let (state, mut callbacks) = unsafe {
            (&mut *loan.map_or(&raw mut (*self.0).state, NonNull::as_ptr), (*self.0).callbacks)
        };
        let result = body(state, &mut callbacks);
        self.set_seal(self.idle_seal());
        result
    }

    /// Fails if the object is in a call, even in one that has [lent](Self::lend) it.
    pub fn require_unused(&self) -> Result {
        require(self.loan()?.is_none(), SOF_ERR_REENTERED)
    }

    /// Lets `callback` make calls on the object, from within [`enter`](Self::enter).
    ///
    /// # Safety
    ///
    /// `state` must be the object that `enter` has given for this storage.
    pub unsafe fn lend<T>(&self, state: &mut S::State, callback: impl FnOnce() -> T) -> T {
        // SAFETY: The storage is initialised, and no reference covers `loan`.
        let set_loan = |loan| unsafe { (*self.0).loan = loan };
        set_loan(Some(NonNull::from(state)));
        self.set_seal(self.idle_seal());
        let result = callback();
        self.set_seal(!self.idle_seal());
        set_loan(None);
        result
    }

    /// The object's loan, if the object is ready for a call.
    fn loan(&self) -> Result<Option<NonNull<S::State>>> {
        // SAFETY: The header requires that C has zeroed the storage, or given it to `init`. The
        // read is volatile, so that nothing is inferred from the bytes of a caller who has not.
        let seal = unsafe { (&raw const (*self.0).seal).read_volatile() };
        require(seal != !self.idle_seal(), SOF_ERR_REENTERED)?;
        require(seal == self.idle_seal(), SOF_ERR_UNINITIALISED)?;
        // SAFETY: The seal shows that `init` has written the field.
        Ok(unsafe { (*self.0).loan })
    }

    fn idle_seal(&self) -> usize {
        self.0.addr() ^ S::KIND
    }

    fn set_seal(&self, seal: usize) {
        // The fences keep the object's accesses on their side of the write, so that a call from an
        // interrupt finds the object either whole or refused.
        compiler_fence(Ordering::SeqCst);
        // SAFETY: The storage is aligned and large enough, and no reference covers `seal`.
        unsafe { (&raw mut (*self.0).seal).write_volatile(seal) };
        compiler_fence(Ordering::SeqCst);
    }
}

/// Runs the body of an exported function on the object in `storage`.
///
/// # Safety
///
/// As for [`Handle::new`].
pub(crate) unsafe fn call<S: Storage>(
    storage: *mut S,
    body: impl FnOnce(&mut S::State, &mut S::Callbacks) -> Result,
) -> sof_result {
    // SAFETY: The caller has the same obligation.
    code(|| unsafe { Handle::new(storage) }?.enter(body))
}
