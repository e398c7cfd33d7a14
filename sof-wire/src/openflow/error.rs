//! Error messages and their codes.

use super::Header;
use crate::{DecodeError, Part};

record! {
    /// The report of a failed request, sent with that request's xid.
    pub struct ErrorMessage<'a> {
        /// What went wrong.
        pub code: ErrorCode,
        /// Usually the start of the request; after a failed hello, text for a person.
        #[cfg_attr(feature = "serde", serde(with = "crate::codec::json::hex"))]
        pub data: &'a [u8],
    }
}

impl<'a> ErrorMessage<'a> {
    /// An error that quotes the first 64 bytes of `request`, the least that OpenFlow asks for.
    pub fn quoting(code: ErrorCode, request: &'a [u8]) -> Self {
        Self { code, data: request.get(..64).unwrap_or(request) }
    }

    /// The header of the quoted request, whose body may be cut short.
    pub fn quoted_header(&self) -> Option<Header> {
        let quotes = ![0, ErrorCode::EXPERIMENTER_KIND].contains(&self.code.kind());
        Header::parse(self.data).ok().filter(|_| quotes)
    }

    /// For an extension's error, the experimenter id and the data after it.
    pub fn experimenter(&self) -> Option<(u32, &'a [u8])> {
        let (id, data) = self.data.split_first_chunk()?;
        (self.code.kind() == ErrorCode::EXPERIMENTER_KIND).then(|| (u32::from_be_bytes(*id), data))
    }
}

impl ErrorCode {
    const EXPERIMENTER_KIND: u16 = 0xffff;

    /// The error type, an `OFPET_*` number.
    pub const fn kind(self) -> u16 {
        (self.0 >> 16) as u16
    }

    /// The code within that type.
    pub const fn code(self) -> u16 {
        self.0 as u16
    }
}

impl core::error::Error for ErrorCode {}

/// The code with which a switch answers a malformed request.
impl From<DecodeError> for ErrorCode {
    fn from(error: DecodeError) -> Self {
        match error.part {
            Part::Match | Part::Field => Self::MATCH_BAD_LEN,
            Part::Instruction => Self::INSTRUCTION_BAD_LEN,
            Part::Action => Self::ACTION_BAD_LEN,
            Part::Bucket => Self::GROUP_MOD_BAD_BUCKET,
            Part::MeterBand => Self::METER_MOD_BAD_BAND,
            Part::Property => Self::TABLE_FEATURES_BAD_LEN,
            _ => Self::REQUEST_BAD_LEN,
        }
    }
}

number! {
    /// An error's type in the high 16 bits and its code in the low 16, since neither means anything
    /// alone.
    pub struct ErrorCode(u32) {
        /// `OFPHFC_INCOMPATIBLE`
        HELLO_INCOMPATIBLE = 0x0000_0000,
        /// `OFPHFC_EPERM`
        HELLO_EPERM = 0x0000_0001,
        /// `OFPBRC_BAD_VERSION`
        REQUEST_BAD_VERSION = 0x0001_0000,
        /// `OFPBRC_BAD_TYPE`
        REQUEST_BAD_TYPE = 0x0001_0001,
        /// `OFPBRC_BAD_MULTIPART`
        REQUEST_BAD_MULTIPART = 0x0001_0002,
        /// `OFPBRC_BAD_EXPERIMENTER`
        REQUEST_BAD_EXPERIMENTER = 0x0001_0003,
        /// `OFPBRC_BAD_EXP_TYPE`
        REQUEST_BAD_EXP_TYPE = 0x0001_0004,
        /// `OFPBRC_EPERM`
        REQUEST_EPERM = 0x0001_0005,
        /// `OFPBRC_BAD_LEN`
        REQUEST_BAD_LEN = 0x0001_0006,
        /// `OFPBRC_BUFFER_EMPTY`
        REQUEST_BUFFER_EMPTY = 0x0001_0007,
        /// `OFPBRC_BUFFER_UNKNOWN`
        REQUEST_BUFFER_UNKNOWN = 0x0001_0008,
        /// `OFPBRC_BAD_TABLE_ID`
        REQUEST_BAD_TABLE_ID = 0x0001_0009,
        /// `OFPBRC_IS_SLAVE`
        REQUEST_IS_SLAVE = 0x0001_000a,
        /// `OFPBRC_BAD_PORT`
        REQUEST_BAD_PORT = 0x0001_000b,
        /// `OFPBRC_BAD_PACKET`
        REQUEST_BAD_PACKET = 0x0001_000c,
        /// `OFPBRC_MULTIPART_BUFFER_OVERFLOW`
        REQUEST_MULTIPART_BUFFER_OVERFLOW = 0x0001_000d,
        /// `OFPBAC_BAD_TYPE`
        ACTION_BAD_TYPE = 0x0002_0000,
        /// `OFPBAC_BAD_LEN`
        ACTION_BAD_LEN = 0x0002_0001,
        /// `OFPBAC_BAD_EXPERIMENTER`
        ACTION_BAD_EXPERIMENTER = 0x0002_0002,
        /// `OFPBAC_BAD_EXP_TYPE`
        ACTION_BAD_EXP_TYPE = 0x0002_0003,
        /// `OFPBAC_BAD_OUT_PORT`
        ACTION_BAD_OUT_PORT = 0x0002_0004,
        /// `OFPBAC_BAD_ARGUMENT`
        ACTION_BAD_ARGUMENT = 0x0002_0005,
        /// `OFPBAC_EPERM`
        ACTION_EPERM = 0x0002_0006,
        /// `OFPBAC_TOO_MANY`
        ACTION_TOO_MANY = 0x0002_0007,
        /// `OFPBAC_BAD_QUEUE`
        ACTION_BAD_QUEUE = 0x0002_0008,
        /// `OFPBAC_BAD_OUT_GROUP`
        ACTION_BAD_OUT_GROUP = 0x0002_0009,
        /// `OFPBAC_MATCH_INCONSISTENT`
        ACTION_MATCH_INCONSISTENT = 0x0002_000a,
        /// `OFPBAC_UNSUPPORTED_ORDER`
        ACTION_UNSUPPORTED_ORDER = 0x0002_000b,
        /// `OFPBAC_BAD_TAG`
        ACTION_BAD_TAG = 0x0002_000c,
        /// `OFPBAC_BAD_SET_TYPE`
        ACTION_BAD_SET_TYPE = 0x0002_000d,
        /// `OFPBAC_BAD_SET_LEN`
        ACTION_BAD_SET_LEN = 0x0002_000e,
        /// `OFPBAC_BAD_SET_ARGUMENT`
        ACTION_BAD_SET_ARGUMENT = 0x0002_000f,
        /// `OFPBIC_UNKNOWN_INST`
        INSTRUCTION_UNKNOWN_INST = 0x0003_0000,
        /// `OFPBIC_UNSUP_INST`
        INSTRUCTION_UNSUP_INST = 0x0003_0001,
        /// `OFPBIC_BAD_TABLE_ID`
        INSTRUCTION_BAD_TABLE_ID = 0x0003_0002,
        /// `OFPBIC_UNSUP_METADATA`
        INSTRUCTION_UNSUP_METADATA = 0x0003_0003,
        /// `OFPBIC_UNSUP_METADATA_MASK`
        INSTRUCTION_UNSUP_METADATA_MASK = 0x0003_0004,
        /// `OFPBIC_BAD_EXPERIMENTER`
        INSTRUCTION_BAD_EXPERIMENTER = 0x0003_0005,
        /// `OFPBIC_BAD_EXP_TYPE`
        INSTRUCTION_BAD_EXP_TYPE = 0x0003_0006,
        /// `OFPBIC_BAD_LEN`
        INSTRUCTION_BAD_LEN = 0x0003_0007,
        /// `OFPBIC_EPERM`
        INSTRUCTION_EPERM = 0x0003_0008,
        /// `OFPBMC_BAD_TYPE`
        MATCH_BAD_TYPE = 0x0004_0000,
        /// `OFPBMC_BAD_LEN`
        MATCH_BAD_LEN = 0x0004_0001,
        /// `OFPBMC_BAD_TAG`
        MATCH_BAD_TAG = 0x0004_0002,
        /// `OFPBMC_BAD_DL_ADDR_MASK`
        MATCH_BAD_DL_ADDR_MASK = 0x0004_0003,
        /// `OFPBMC_BAD_NW_ADDR_MASK`
        MATCH_BAD_NW_ADDR_MASK = 0x0004_0004,
        /// `OFPBMC_BAD_WILDCARDS`
        MATCH_BAD_WILDCARDS = 0x0004_0005,
        /// `OFPBMC_BAD_FIELD`
        MATCH_BAD_FIELD = 0x0004_0006,
        /// `OFPBMC_BAD_VALUE`
        MATCH_BAD_VALUE = 0x0004_0007,
        /// `OFPBMC_BAD_MASK`
        MATCH_BAD_MASK = 0x0004_0008,
        /// `OFPBMC_BAD_PREREQ`
        MATCH_BAD_PREREQ = 0x0004_0009,
        /// `OFPBMC_DUP_FIELD`
        MATCH_DUP_FIELD = 0x0004_000a,
        /// `OFPBMC_EPERM`
        MATCH_EPERM = 0x0004_000b,
        /// `OFPFMFC_UNKNOWN`
        FLOW_MOD_UNKNOWN = 0x0005_0000,
        /// `OFPFMFC_TABLE_FULL`
        FLOW_MOD_TABLE_FULL = 0x0005_0001,
        /// `OFPFMFC_BAD_TABLE_ID`
        FLOW_MOD_BAD_TABLE_ID = 0x0005_0002,
        /// `OFPFMFC_OVERLAP`
        FLOW_MOD_OVERLAP = 0x0005_0003,
        /// `OFPFMFC_EPERM`
        FLOW_MOD_EPERM = 0x0005_0004,
        /// `OFPFMFC_BAD_TIMEOUT`
        FLOW_MOD_BAD_TIMEOUT = 0x0005_0005,
        /// `OFPFMFC_BAD_COMMAND`
        FLOW_MOD_BAD_COMMAND = 0x0005_0006,
        /// `OFPFMFC_BAD_FLAGS`
        FLOW_MOD_BAD_FLAGS = 0x0005_0007,
        /// `OFPGMFC_GROUP_EXISTS`
        GROUP_MOD_GROUP_EXISTS = 0x0006_0000,
        /// `OFPGMFC_INVALID_GROUP`
        GROUP_MOD_INVALID_GROUP = 0x0006_0001,
        /// `OFPGMFC_WEIGHT_UNSUPPORTED`
        GROUP_MOD_WEIGHT_UNSUPPORTED = 0x0006_0002,
        /// `OFPGMFC_OUT_OF_GROUPS`
        GROUP_MOD_OUT_OF_GROUPS = 0x0006_0003,
        /// `OFPGMFC_OUT_OF_BUCKETS`
        GROUP_MOD_OUT_OF_BUCKETS = 0x0006_0004,
        /// `OFPGMFC_CHAINING_UNSUPPORTED`
        GROUP_MOD_CHAINING_UNSUPPORTED = 0x0006_0005,
        /// `OFPGMFC_WATCH_UNSUPPORTED`
        GROUP_MOD_WATCH_UNSUPPORTED = 0x0006_0006,
        /// `OFPGMFC_LOOP`
        GROUP_MOD_LOOP = 0x0006_0007,
        /// `OFPGMFC_UNKNOWN_GROUP`
        GROUP_MOD_UNKNOWN_GROUP = 0x0006_0008,
        /// `OFPGMFC_CHAINED_GROUP`
        GROUP_MOD_CHAINED_GROUP = 0x0006_0009,
        /// `OFPGMFC_BAD_TYPE`
        GROUP_MOD_BAD_TYPE = 0x0006_000a,
        /// `OFPGMFC_BAD_COMMAND`
        GROUP_MOD_BAD_COMMAND = 0x0006_000b,
        /// `OFPGMFC_BAD_BUCKET`
        GROUP_MOD_BAD_BUCKET = 0x0006_000c,
        /// `OFPGMFC_BAD_WATCH`
        GROUP_MOD_BAD_WATCH = 0x0006_000d,
        /// `OFPGMFC_EPERM`
        GROUP_MOD_EPERM = 0x0006_000e,
        /// `OFPPMFC_BAD_PORT`
        PORT_MOD_BAD_PORT = 0x0007_0000,
        /// `OFPPMFC_BAD_HW_ADDR`
        PORT_MOD_BAD_HW_ADDR = 0x0007_0001,
        /// `OFPPMFC_BAD_CONFIG`
        PORT_MOD_BAD_CONFIG = 0x0007_0002,
        /// `OFPPMFC_BAD_ADVERTISE`
        PORT_MOD_BAD_ADVERTISE = 0x0007_0003,
        /// `OFPPMFC_EPERM`
        PORT_MOD_EPERM = 0x0007_0004,
        /// `OFPTMFC_BAD_TABLE`
        TABLE_MOD_BAD_TABLE = 0x0008_0000,
        /// `OFPTMFC_BAD_CONFIG`
        TABLE_MOD_BAD_CONFIG = 0x0008_0001,
        /// `OFPTMFC_EPERM`
        TABLE_MOD_EPERM = 0x0008_0002,
        /// `OFPQOFC_BAD_PORT`
        QUEUE_OP_BAD_PORT = 0x0009_0000,
        /// `OFPQOFC_BAD_QUEUE`
        QUEUE_OP_BAD_QUEUE = 0x0009_0001,
        /// `OFPQOFC_EPERM`
        QUEUE_OP_EPERM = 0x0009_0002,
        /// `OFPSCFC_BAD_FLAGS`
        SWITCH_CONFIG_BAD_FLAGS = 0x000a_0000,
        /// `OFPSCFC_BAD_LEN`
        SWITCH_CONFIG_BAD_LEN = 0x000a_0001,
        /// `OFPSCFC_EPERM`
        SWITCH_CONFIG_EPERM = 0x000a_0002,
        /// `OFPRRFC_STALE`
        ROLE_REQUEST_STALE = 0x000b_0000,
        /// `OFPRRFC_UNSUP`
        ROLE_REQUEST_UNSUP = 0x000b_0001,
        /// `OFPRRFC_BAD_ROLE`
        ROLE_REQUEST_BAD_ROLE = 0x000b_0002,
        /// `OFPMMFC_UNKNOWN`
        METER_MOD_UNKNOWN = 0x000c_0000,
        /// `OFPMMFC_METER_EXISTS`
        METER_MOD_METER_EXISTS = 0x000c_0001,
        /// `OFPMMFC_INVALID_METER`
        METER_MOD_INVALID_METER = 0x000c_0002,
        /// `OFPMMFC_UNKNOWN_METER`
        METER_MOD_UNKNOWN_METER = 0x000c_0003,
        /// `OFPMMFC_BAD_COMMAND`
        METER_MOD_BAD_COMMAND = 0x000c_0004,
        /// `OFPMMFC_BAD_FLAGS`
        METER_MOD_BAD_FLAGS = 0x000c_0005,
        /// `OFPMMFC_BAD_RATE`
        METER_MOD_BAD_RATE = 0x000c_0006,
        /// `OFPMMFC_BAD_BURST`
        METER_MOD_BAD_BURST = 0x000c_0007,
        /// `OFPMMFC_BAD_BAND`
        METER_MOD_BAD_BAND = 0x000c_0008,
        /// `OFPMMFC_BAD_BAND_VALUE`
        METER_MOD_BAD_BAND_VALUE = 0x000c_0009,
        /// `OFPMMFC_OUT_OF_METERS`
        METER_MOD_OUT_OF_METERS = 0x000c_000a,
        /// `OFPMMFC_OUT_OF_BANDS`
        METER_MOD_OUT_OF_BANDS = 0x000c_000b,
        /// `OFPTFFC_BAD_TABLE`
        TABLE_FEATURES_BAD_TABLE = 0x000d_0000,
        /// `OFPTFFC_BAD_METADATA`
        TABLE_FEATURES_BAD_METADATA = 0x000d_0001,
        /// `OFPTFFC_BAD_TYPE`
        TABLE_FEATURES_BAD_TYPE = 0x000d_0002,
        /// `OFPTFFC_BAD_LEN`
        TABLE_FEATURES_BAD_LEN = 0x000d_0003,
        /// `OFPTFFC_BAD_ARGUMENT`
        TABLE_FEATURES_BAD_ARGUMENT = 0x000d_0004,
        /// `OFPTFFC_EPERM`
        TABLE_FEATURES_EPERM = 0x000d_0005,
    }
}
