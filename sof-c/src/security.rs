//! Addresses, keys and epochs, and the choice of cipher for the channel.

use sof_radio::channel::{Aes, AesError, Epoch, Key, Security};
use sof_radio::{Identity, IdentityError};

use crate::pointers::{bytes, check, output};
use crate::result::{
    Result, SOF_ERR_EPOCH, SOF_ERR_IDENTITY_DAMAGED, SOF_ERR_IDENTITY_MISSING,
    SOF_ERR_IDENTITY_VERSION, SOF_ERR_INVALID, SOF_ERR_NULL, code, require, sof_result,
};

/// The bytes in a key for AES-128.
pub const SOF_KEY_LEN: usize = 16;
/// The bytes in an image from `sof keys --images`.
pub const SOF_IDENTITY_LEN: usize = 32;

const _: () = assert!(SOF_IDENTITY_LEN == Identity::LEN);

/// How the channel is protected: `sof_software_aes`, `sof_hardware_aes` or `sof_unprotected`. A
/// program links only the cipher that it names.
#[derive(Debug)]
pub struct sof_security {
    kind: u32,
    with_key: Option<fn([u8; SOF_KEY_LEN]) -> Key>,
}

/// The `kind` of every `sof_security`, by which a pointer to something else is refused.
const KIND: u32 = u32::from_be_bytes(*b"sofS");

/// AES-128-CCM, with the library's AES.
#[unsafe(no_mangle)]
pub static sof_software_aes: sof_security = sof_security { kind: KIND, with_key: Some(Key::new) };

/// AES-128-CCM, with the AES of your `sof_aes_encrypt`.
#[unsafe(no_mangle)]
pub static sof_hardware_aes: sof_security =
    sof_security { kind: KIND, with_key: Some(Key::with_aes::<FirmwareAes>) };

/// No key: anyone who can reach the link can read it, send commands and rewrite the flow table.
#[unsafe(no_mangle)]
pub static sof_unprotected: sof_security = sof_security { kind: KIND, with_key: None };

unsafe extern "C" {
    /// Yours to define if you name `sof_hardware_aes`. Encrypts the 16 bytes of `block` in place
    /// with the 16 of `key`, both in the order of FIPS 197. After `false`, the segment counts as lost.
    pub fn sof_aes_encrypt(key: *const u8, block: *mut u8) -> bool;
}

struct FirmwareAes([u8; SOF_KEY_LEN]);

impl Aes for FirmwareAes {
    fn new(key: &[u8; SOF_KEY_LEN]) -> core::result::Result<Self, AesError> {
        Ok(Self(*key))
    }

    fn encrypt(&self, block: &mut [u8; 16]) -> core::result::Result<(), AesError> {
        // SAFETY: Both pointers are to 16 bytes, as the function's declaration promises.
        let is_done = unsafe { sof_aes_encrypt(self.0.as_ptr(), block.as_mut_ptr()) };
        is_done.then_some(()).ok_or(AesError)
    }
}

/// Reads the fields of a configuration that protect the channel. A key that would go unused is
/// refused, since its owner takes the channel for encrypted.
///
/// # Safety
///
/// Both pointers must be null or valid.
pub(crate) unsafe fn read(
    security: *const sof_security,
    key: *const u8,
    epoch: u64,
) -> Result<(Security, Epoch)> {
    check(security)?;
    // SAFETY: The pointers are valid, and the first is aligned and not null. Only `kind`, for which
    // any bits will do, is read before it has been checked.
    let (with_key, key) = unsafe {
        require((*security).kind == KIND, SOF_ERR_INVALID)?;
        ((*security).with_key, key.cast::<[u8; SOF_KEY_LEN]>().as_ref())
    };
    let security = match (with_key, key) {
        (Some(with_key), Some(&key)) => Security::Keyed(with_key(key)),
        (Some(_), None) => return Err(SOF_ERR_NULL),
        (None, Some(_)) => return Err(SOF_ERR_INVALID),
        (None, None) => Security::Unprotected,
    };
    require(Epoch::new(epoch) != Epoch::new(0), SOF_ERR_EPOCH)?;
    Ok((security, Epoch::new(epoch)))
}

/// Reads an image from `sof keys --images`, at the start of `length` bytes of flash. Sets `address`,
/// and the `SOF_KEY_LEN` bytes of `key`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sof_identity_parse(
    image: *const u8,
    length: usize,
    address: *mut u16,
    key: *mut u8,
) -> sof_result {
    code(|| {
        // SAFETY: The header requires valid pointers.
        let (image, address, key) =
            unsafe { (bytes(image, length)?, output(address)?, output(key.cast())?) };
        let identity = Identity::parse(image).map_err(|error| match error {
            IdentityError::Missing => SOF_ERR_IDENTITY_MISSING,
            IdentityError::Version(_) => SOF_ERR_IDENTITY_VERSION,
            _ => SOF_ERR_IDENTITY_DAMAGED,
        })?;
        address.write(identity.address());
        key.write(identity.key());
        Ok(())
    })
}
