//! What must hold for the sensor formats.

use sof_wire::{DecodeError, Part, Problem};

/// Where a forwarding header has its checksum.
pub const HEADER_CHECKSUM_AT: usize = 4;

/// Corrects each checksum that `parse` refuses, since a fuzzer seldom guesses one. `place` gives the
/// offset of a part's checksum within that part.
pub fn with_checksums(
    bytes: &[u8],
    parse: impl Fn(&[u8]) -> Option<DecodeError>,
    place: impl Fn(Part) -> usize,
) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    let mut corrected = None;
    while let Some(DecodeError { offset, part, problem, .. }) = parse(&bytes)
        && let Problem::Checksum { computed, .. } = problem
    {
        assert_ne!(corrected.replace(part), Some(part), "the computed checksum was refused");
        bytes[offset + place(part)..][..2].copy_from_slice(&computed.to_be_bytes());
    }
    bytes
}

/// Checks that whatever a `$view` parses from `$bytes` survives encoding and JSON, and that so does
/// the value generated from them.
#[macro_export]
macro_rules! check_round_trips {
    ($view:ty, $owned:ty, $bytes:expr) => {{
        let bytes: &[u8] = $bytes;
        let generated: $owned = arbitrary::Unstructured::new(bytes).arbitrary().unwrap();
        let inputs = [bytes, generated.as_bytes()];
        for view in inputs.into_iter().flat_map(<$view>::parse) {
            let encoded = sof_wire::Encode::encode_to_vec(&view).unwrap();
            assert_eq!(<$view>::parse(&encoded), Ok(view));
            let owned: $owned =
                serde_json::from_value(serde_json::to_value(view).unwrap()).unwrap();
            assert_eq!(owned.as_bytes(), encoded);
        }
    }};
}
