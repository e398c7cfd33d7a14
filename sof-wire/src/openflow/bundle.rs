//! Bundles: requests that a switch keeps, and then applies all together or not at all.
//!
//! OpenFlow 1.4 introduced them, and the ONF's extension 230 brings them to 1.3 as experimenter
//! messages. `Message::parse` leaves those unparsed, so that firmware without bundles links none
//! of this. [`BundleMessage::of`] takes the second step.

use super::{Body, ErrorCode, ErrorMessage, Experimenter, Header};
use crate::codec::Reader;
use crate::{DecodeError, Encode, EncodeError, Part};

/// The experimenter id of the Open Networking Foundation's extensions.
pub const ONF_EXPERIMENTER: u32 = 0x4f4e_4600;

const CONTROL: u32 = 2300;
const ADD: u32 = 2301;

/// Either message of the bundle extension.
///
/// ```
/// use sof_wire::openflow::{BundleCommand, BundleControl, BundleFlags, BundleMessage, Message};
///
/// let (command, flags) = (BundleCommand::COMMIT, BundleFlags::ATOMIC);
/// let commit = BundleMessage::Control(BundleControl { bundle: 7, command, flags });
/// let mut buffer = [0; 8];
/// let message = Message::new(1, commit.to_body(&mut buffer)?);
/// assert_eq!(BundleMessage::of(&message.body), Some(Ok(commit)));
/// # Ok::<(), sof_wire::EncodeError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BundleMessage<'a> {
    /// Opens, closes, commits or discards a bundle, or answers such a request.
    Control(BundleControl),
    /// Adds a request to a bundle.
    Add(BundleAdd<'a>),
}

impl<'a> BundleMessage<'a> {
    /// Parses `body`, or returns `None` if it is not of this extension. An error's offset counts
    /// from the start of the experimenter message's data.
    pub fn of(body: &Body<'a>) -> Option<Result<Self, DecodeError>> {
        let Body::Experimenter(Experimenter { experimenter: ONF_EXPERIMENTER, subtype, data }) =
            *body
        else {
            return None;
        };
        let mut reader = Reader::new(data, Part::Message);
        match subtype {
            // Properties may follow. None is defined, apart from other experimenters'.
            CONTROL => Some(reader.read().map(Self::Control)),
            ADD => Some(reader.read().map(Self::Add)),
            _ => None,
        }
    }

    /// The experimenter message that carries this one, with its data written to `buffer`. That
    /// takes 8 bytes, plus those of an added request.
    pub fn to_body<'b>(&self, buffer: &'b mut [u8]) -> Result<Body<'b>, EncodeError> {
        let (subtype, data) = match self {
            Self::Control(control) => (CONTROL, control.encode(buffer)?),
            Self::Add(add) => (ADD, add.encode(buffer)?),
        };
        Ok(Experimenter { experimenter: ONF_EXPERIMENTER, subtype, data }.into())
    }
}

record! {
    /// A request to open, close, commit or discard a bundle, or its reply (`onf_bundle_ctrl_msg`).
    pub struct BundleControl {
        /// The bundle's id. The controller chooses it, and it holds for one connection.
        pub bundle: u32,
        /// What to do with the bundle, or what has been done.
        pub command: BundleCommand,
        /// How the bundle is to be applied. All requests for one bundle must agree on this.
        pub flags: BundleFlags,
    }
}

record! {
    /// A request for a switch to keep until its bundle is committed (`onf_bundle_add_msg`).
    pub struct BundleAdd<'a> {
        /// The bundle's id. If there is no such bundle, this opens it.
        pub bundle: u32 [pad 2],
        /// How the bundle is to be applied. All requests for one bundle must agree on this.
        pub flags: BundleFlags,
        /// A whole OpenFlow message with the same transaction id, which padding and properties may
        /// follow. [`request`](Self::request) leaves those out.
        #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
        pub data: &'a [u8],
    }
}

impl<'a> BundleAdd<'a> {
    /// The header and all the bytes of the added request, or `None` if its length is impossible.
    pub fn request(&self) -> Option<(Header, &'a [u8])> {
        let header = Header::parse(self.data).ok()?;
        let bytes = self.data.get(..header.length.into())?;
        (bytes.len() >= Header::LEN).then_some((header, bytes))
    }
}

number! {
    /// The type of a [`BundleControl`]. A reply's number follows its request's.
    pub struct BundleCommand(u16) {
        /// Starts an empty bundle (`ONF_BCT_OPEN_REQUEST`).
        OPEN = 0,
        /// The bundle has been opened (`ONF_BCT_OPEN_REPLY`).
        OPEN_REPLY = 1,
        /// Ends the adding of requests, which is optional (`ONF_BCT_CLOSE_REQUEST`).
        CLOSE = 2,
        /// The bundle has been closed (`ONF_BCT_CLOSE_REPLY`).
        CLOSE_REPLY = 3,
        /// Applies all of the bundle's requests, or none (`ONF_BCT_COMMIT_REQUEST`).
        COMMIT = 4,
        /// The bundle has been applied (`ONF_BCT_COMMIT_REPLY`).
        COMMIT_REPLY = 5,
        /// Drops the bundle (`ONF_BCT_DISCARD_REQUEST`).
        DISCARD = 6,
        /// The bundle has been dropped (`ONF_BCT_DISCARD_REPLY`).
        DISCARD_REPLY = 7,
    }
}

flags! {
    /// How a bundle is to be applied.
    pub struct BundleFlags(u16) {
        /// No packet may meet a partly applied bundle (`ONF_BF_ATOMIC`).
        ATOMIC = 0,
        /// The requests must take effect in the order in which they were added (`ONF_BF_ORDERED`).
        ORDERED = 1,
    }
}

number! {
    /// An error of the bundle extension. On the wire it is an experimenter error, whose data starts
    /// with [`ONF_EXPERIMENTER`].
    pub struct BundleError(u16) {
        /// `ONFERR_ET_UNKNOWN`: the request failed for an unspecified reason.
        UNKNOWN = 2300,
        /// `ONFERR_ET_EPERM`: the request is not permitted.
        EPERM = 2301,
        /// `ONFERR_ET_BAD_ID`: there is no such bundle.
        BAD_ID = 2302,
        /// `ONFERR_ET_BUNDLE_EXIST`: a bundle with this id exists already.
        BUNDLE_EXIST = 2303,
        /// `ONFERR_ET_BUNDLE_CLOSED`: the bundle has been closed.
        BUNDLE_CLOSED = 2304,
        /// `ONFERR_ET_OUT_OF_BUNDLES`: too many bundles are open.
        OUT_OF_BUNDLES = 2305,
        /// `ONFERR_ET_BAD_TYPE`: the control message's type is unknown, or is that of a reply.
        BAD_TYPE = 2306,
        /// `ONFERR_ET_BAD_FLAGS`: the flags are not those with which the bundle was opened.
        BAD_FLAGS = 2307,
        /// `ONFERR_ET_MSG_BAD_LEN`: the added request's length is impossible.
        MSG_BAD_LEN = 2308,
        /// `ONFERR_ET_MSG_BAD_XID`: the added request has another transaction id than the message
        /// that carries it.
        MSG_BAD_XID = 2309,
        /// `ONFERR_ET_MSG_UNSUP`: a bundle cannot hold this type of request.
        MSG_UNSUP = 2310,
        /// `ONFERR_ET_MSG_CONFLICT`: the bundle's requests cannot be combined.
        MSG_CONFLICT = 2311,
        /// `ONFERR_ET_MSG_TOO_MANY`: there is no room for another request.
        MSG_TOO_MANY = 2312,
        /// `ONFERR_ET_MSG_FAILED`: one of the bundle's requests was refused, so none was applied.
        MSG_FAILED = 2313,
        /// `ONFERR_ET_TIMEOUT`: the bundle was idle for too long, and has been dropped.
        TIMEOUT = 2314,
        /// `ONFERR_ET_BUNDLE_IN_PROGRESS`: a bundle has locked the resource.
        BUNDLE_IN_PROGRESS = 2315,
    }
}

impl BundleError {
    /// The bundle error that `error` reports, with what it quotes of the request. `None` for any
    /// other error.
    pub fn of<'a>(error: &ErrorMessage<'a>) -> Option<(Self, &'a [u8])> {
        let (ONF_EXPERIMENTER, quoted) = error.experimenter()? else { return None };
        Some((Self(error.code.code()), quoted)).filter(|(code, _)| code.name().is_some())
    }

    /// The message for this error, which quotes the start of `request`. Its data is written to
    /// `buffer`.
    pub fn quoting<'b>(self, request: &[u8], buffer: &'b mut [u8; 68]) -> ErrorMessage<'b> {
        let ErrorMessage { code, data: quoted } = ErrorMessage::quoting(self.into(), request);
        let id = ONF_EXPERIMENTER.to_be_bytes();
        buffer.iter_mut().zip(id.iter().chain(quoted)).for_each(|(slot, &byte)| *slot = byte);
        ErrorMessage { code, data: buffer.split_at(id.len() + quoted.len()).0 }
    }
}

/// The type and code of the error's message. Other experimenters' errors may have the same.
impl From<BundleError> for ErrorCode {
    fn from(error: BundleError) -> Self {
        Self(u32::from(Self::EXPERIMENTER_KIND) << 16 | u32::from(error.0))
    }
}
