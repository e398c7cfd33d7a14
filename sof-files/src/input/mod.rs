//! Opens a file or standard input, and decompresses it if it is gzipped.
//!
//! An [`Input`] streams in constant memory, so its size has no limit, compressed or not. Text that
//! is held in memory is limited by [`Lines::MAX_LINE_LEN`] and [`Lines::MAX_TEXT_LEN`].
//!
//! ```
//! use sof_files::input::{Input, Lines};
//!
//! let saved_on_windows = "\u{feff}first\r\nsecond\r\n".as_bytes();
//! let mut lines = Lines::new(Input::new(saved_on_windows)?)?;
//! let second = lines.nth(1).unwrap()?;
//! assert_eq!((second.number, second.text.as_str()), (2, "second"));
//! # Ok::<(), std::io::Error>(())
//! ```

mod encoding;
mod lines;
mod pasted;

use std::fmt;
use std::fs::File;
use std::io::{self, BufRead, Read};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

pub use lines::{Line, Lines};
#[cfg(feature = "flows")]
pub(crate) use pasted::after_prompt;

const BUFFER_LEN: usize = 64 << 10;
const GZIP_MAGIC: [u8; 3] = [0x1f, 0x8b, 0x08];

/// The magic numbers of compression formats that we do not read, so that an error can name the
/// format.
const UNSUPPORTED_COMPRESSION: [(&str, &[u8]); 4] =
    [("xz", b"\xfd7zX"), ("zstd", b"\x28\xb5\x2f\xfd"), ("bzip2", b"BZh9"), ("zip", b"PK\x03\x04")];

/// A buffered stream of bytes. Gzip is recognised by content, not by file name, and decompressed.
pub struct Input {
    source: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
}

impl Input {
    /// Opens a file, or standard input if `path` is `-`.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        match path.as_ref() {
            path if path == Path::new("-") => Self::new(io::stdin()),
            path => Self::new(File::open(path)?),
        }
    }

    /// Reads from `source`, decompressing gzip. Fails if it is compressed in another known format.
    pub fn new(source: impl Read + Send + 'static) -> io::Result<Self> {
        let mut input = Self::plain(source);
        let start = input.peek(4)?;
        if let Some((packer, _)) =
            UNSUPPORTED_COMPRESSION.iter().find(|(_, magic)| start.starts_with(magic))
        {
            return Err(invalid(format_args!("packed with {packer}; unpack it, or use gzip")));
        }
        let is_gzip = start.starts_with(&GZIP_MAGIC);
        Ok(if is_gzip { Self::plain(GzipReader(MultiGzDecoder::new(input))) } else { input })
    }

    fn plain(source: impl Read + Send + 'static) -> Self {
        Self { source: Box::new(source), buffer: vec![0; BUFFER_LEN], start: 0, end: 0 }
    }

    /// Returns all buffered bytes without consuming them, after reading until there are at least
    /// `least`. Returns fewer only if the input ends first.
    pub(crate) fn peek(&mut self, least: usize) -> io::Result<&[u8]> {
        while self.end - self.start < least {
            if self.start > 0 {
                self.buffer.copy_within(self.start..self.end, 0);
                (self.start, self.end) = (0, self.end - self.start);
            }
            // Grow the buffer only as data arrives, since `least` may come from a corrupt length
            // field.
            if self.end == self.buffer.len() {
                self.buffer.resize(least.min(2 * self.end), 0);
            }
            match self.source.read(&mut self.buffer[self.end..]) {
                Ok(0) => break,
                Ok(arrived) => self.end += arrived,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(&self.buffer[self.start..self.end])
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(1)
    }

    fn consume(&mut self, length: usize) {
        self.start = self.end.min(self.start + length);
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Input").finish_non_exhaustive()
    }
}

/// A gzip decoder whose errors mention gzip, since the user may not know that the file is
/// compressed.
struct GzipReader(MultiGzDecoder<Input>);

impl Read for GzipReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => invalid("the gzip data is cut short"),
            io::ErrorKind::InvalidInput => invalid(format!("the gzip data is damaged: {error}")),
            _ => error,
        })
    }
}

/// Makes an [`io::ErrorKind::InvalidData`] error with `problem` as its message.
pub fn invalid(problem: impl fmt::Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, problem.to_string())
}

#[cfg(test)]
pub(crate) mod tests {
    use std::io::{Cursor, Write};

    use flate2::Compression;
    use flate2::write::GzEncoder;

    use super::*;

    /// A reader that returns one byte for each read, as a slow pipe may.
    struct Trickle(Cursor<Vec<u8>>);

    impl Read for Trickle {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            (&mut self.0).take(1).read(buffer)
        }
    }

    pub fn trickle(bytes: impl Into<Vec<u8>>) -> Input {
        Input::new(Trickle(Cursor::new(bytes.into()))).unwrap()
    }

    fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
        packer.write_all(bytes).unwrap();
        packer.finish().unwrap()
    }

    #[test]
    fn plain_input_of_any_length_is_unchanged() {
        for text in ["", "a", "\x1f", "longer than the magic number"] {
            assert_eq!(io::read_to_string(trickle(text)).unwrap(), text);
        }
    }

    #[test]
    fn every_member_of_a_gzip_file_is_unpacked() {
        let packed = [gzip(b"one "), gzip(b"two")].concat();
        assert_eq!(io::read_to_string(trickle(packed)).unwrap(), "one two");
    }

    #[test]
    fn gzip_cut_anywhere_is_an_error() {
        let packed = gzip(b"some readings");
        for length in GZIP_MAGIC.len()..packed.len() {
            let error = io::read_to_string(trickle(&packed[..length])).unwrap_err();
            assert!(error.to_string().starts_with("the gzip data is"), "{length}: {error}");
        }
    }
}
