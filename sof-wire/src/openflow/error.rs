//! Error messages and their codes.

use super::Header;
use crate::{DecodeError, Part};

record! {
    /// The report of a failed request, sent with that request's xid (`ofp_error_msg`).
    pub struct ErrorMessage<'a> {
        /// The error's type and code.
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

    /// The header of the request that the error quotes; `None` for a hello or experimenter error,
    /// or if the data is shorter than a header.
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
    pub(super) const EXPERIMENTER_KIND: u16 = 0xffff;

    /// The error type, an `OFPET_*` number.
    pub const fn kind(self) -> u16 {
        (self.0 >> 16) as u16
    }

    /// The error code, whose meaning depends on the [error type](Self::kind).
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
        /// `OFPHFC_INCOMPATIBLE`: the two ends have no OpenFlow version in common.
        HELLO_INCOMPATIBLE = 0x0000_0000,
        /// `OFPHFC_EPERM`: the connection is not permitted.
        HELLO_EPERM = 0x0000_0001,
        /// `OFPBRC_BAD_VERSION`: the header's version is not supported.
        REQUEST_BAD_VERSION = 0x0001_0000,
        /// `OFPBRC_BAD_TYPE`: the message type is not supported.
        REQUEST_BAD_TYPE = 0x0001_0001,
        /// `OFPBRC_BAD_MULTIPART`: the multipart type is not supported.
        REQUEST_BAD_MULTIPART = 0x0001_0002,
        /// `OFPBRC_BAD_EXPERIMENTER`: the message's experimenter id is not supported.
        REQUEST_BAD_EXPERIMENTER = 0x0001_0003,
        /// `OFPBRC_BAD_EXP_TYPE`: the experimenter's message subtype is not supported.
        REQUEST_BAD_EXP_TYPE = 0x0001_0004,
        /// `OFPBRC_EPERM`: the request is not permitted.
        REQUEST_EPERM = 0x0001_0005,
        /// `OFPBRC_BAD_LEN`: the request's length is wrong for its type.
        REQUEST_BAD_LEN = 0x0001_0006,
        /// `OFPBRC_BUFFER_EMPTY`: the buffered packet has already been used.
        REQUEST_BUFFER_EMPTY = 0x0001_0007,
        /// `OFPBRC_BUFFER_UNKNOWN`: no buffered packet has this id.
        REQUEST_BUFFER_UNKNOWN = 0x0001_0008,
        /// `OFPBRC_BAD_TABLE_ID`: the request names a table that is invalid or does not exist.
        REQUEST_BAD_TABLE_ID = 0x0001_0009,
        /// `OFPBRC_IS_SLAVE`: the request is refused because the controller has the slave role.
        REQUEST_IS_SLAVE = 0x0001_000a,
        /// `OFPBRC_BAD_PORT`: the request names an invalid port.
        REQUEST_BAD_PORT = 0x0001_000b,
        /// `OFPBRC_BAD_PACKET`: the packet in a packet-out is invalid.
        REQUEST_BAD_PACKET = 0x0001_000c,
        /// `OFPBRC_MULTIPART_BUFFER_OVERFLOW`: a multipart request is too large for the switch to
        /// reassemble.
        REQUEST_MULTIPART_BUFFER_OVERFLOW = 0x0001_000d,
        /// `OFPBAC_BAD_TYPE`: the action type is unknown or not supported.
        ACTION_BAD_TYPE = 0x0002_0000,
        /// `OFPBAC_BAD_LEN`: an action has the wrong length.
        ACTION_BAD_LEN = 0x0002_0001,
        /// `OFPBAC_BAD_EXPERIMENTER`: an action's experimenter id is unknown.
        ACTION_BAD_EXPERIMENTER = 0x0002_0002,
        /// `OFPBAC_BAD_EXP_TYPE`: the experimenter's action subtype is unknown.
        ACTION_BAD_EXP_TYPE = 0x0002_0003,
        /// `OFPBAC_BAD_OUT_PORT`: an output action names an invalid port.
        ACTION_BAD_OUT_PORT = 0x0002_0004,
        /// `OFPBAC_BAD_ARGUMENT`: an action has an invalid argument.
        ACTION_BAD_ARGUMENT = 0x0002_0005,
        /// `OFPBAC_EPERM`: the action is not permitted.
        ACTION_EPERM = 0x0002_0006,
        /// `OFPBAC_TOO_MANY`: there are more actions than the switch can handle.
        ACTION_TOO_MANY = 0x0002_0007,
        /// `OFPBAC_BAD_QUEUE`: a set-queue action names an invalid queue.
        ACTION_BAD_QUEUE = 0x0002_0008,
        /// `OFPBAC_BAD_OUT_GROUP`: a group action names an invalid group.
        ACTION_BAD_OUT_GROUP = 0x0002_0009,
        /// `OFPBAC_MATCH_INCONSISTENT`: an action cannot apply to the packets that the flow
        /// matches.
        ACTION_MATCH_INCONSISTENT = 0x0002_000a,
        /// `OFPBAC_UNSUPPORTED_ORDER`: the switch cannot apply the actions in this order.
        ACTION_UNSUPPORTED_ORDER = 0x0002_000b,
        /// `OFPBAC_BAD_TAG`: an action uses an unsupported tag or encapsulation.
        ACTION_BAD_TAG = 0x0002_000c,
        /// `OFPBAC_BAD_SET_TYPE`: a set-field action names a field that cannot be set.
        ACTION_BAD_SET_TYPE = 0x0002_000d,
        /// `OFPBAC_BAD_SET_LEN`: a set-field action has the wrong length.
        ACTION_BAD_SET_LEN = 0x0002_000e,
        /// `OFPBAC_BAD_SET_ARGUMENT`: a set-field action has an invalid value.
        ACTION_BAD_SET_ARGUMENT = 0x0002_000f,
        /// `OFPBIC_UNKNOWN_INST`: the instruction type is unknown.
        INSTRUCTION_UNKNOWN_INST = 0x0003_0000,
        /// `OFPBIC_UNSUP_INST`: the switch or table does not support the instruction.
        INSTRUCTION_UNSUP_INST = 0x0003_0001,
        /// `OFPBIC_BAD_TABLE_ID`: a goto-table instruction names an invalid table.
        INSTRUCTION_BAD_TABLE_ID = 0x0003_0002,
        /// `OFPBIC_UNSUP_METADATA`: the switch does not support the metadata value.
        INSTRUCTION_UNSUP_METADATA = 0x0003_0003,
        /// `OFPBIC_UNSUP_METADATA_MASK`: the switch does not support the metadata mask.
        INSTRUCTION_UNSUP_METADATA_MASK = 0x0003_0004,
        /// `OFPBIC_BAD_EXPERIMENTER`: an instruction's experimenter id is unknown.
        INSTRUCTION_BAD_EXPERIMENTER = 0x0003_0005,
        /// `OFPBIC_BAD_EXP_TYPE`: the experimenter's instruction subtype is unknown.
        INSTRUCTION_BAD_EXP_TYPE = 0x0003_0006,
        /// `OFPBIC_BAD_LEN`: an instruction has the wrong length.
        INSTRUCTION_BAD_LEN = 0x0003_0007,
        /// `OFPBIC_EPERM`: the instruction is not permitted.
        INSTRUCTION_EPERM = 0x0003_0008,
        /// `OFPBMC_BAD_TYPE`: the match type is not supported.
        MATCH_BAD_TYPE = 0x0004_0000,
        /// `OFPBMC_BAD_LEN`: the match, or a field in it, has the wrong length.
        MATCH_BAD_LEN = 0x0004_0001,
        /// `OFPBMC_BAD_TAG`: the match uses an unsupported tag or encapsulation.
        MATCH_BAD_TAG = 0x0004_0002,
        /// `OFPBMC_BAD_DL_ADDR_MASK`: the switch does not support this Ethernet address mask.
        MATCH_BAD_DL_ADDR_MASK = 0x0004_0003,
        /// `OFPBMC_BAD_NW_ADDR_MASK`: the switch does not support this network address mask.
        MATCH_BAD_NW_ADDR_MASK = 0x0004_0004,
        /// `OFPBMC_BAD_WILDCARDS`: the combination of masked or omitted fields is not supported.
        MATCH_BAD_WILDCARDS = 0x0004_0005,
        /// `OFPBMC_BAD_FIELD`: the match has an unsupported field.
        MATCH_BAD_FIELD = 0x0004_0006,
        /// `OFPBMC_BAD_VALUE`: a match field has an unsupported value.
        MATCH_BAD_VALUE = 0x0004_0007,
        /// `OFPBMC_BAD_MASK`: a match field has an unsupported mask.
        MATCH_BAD_MASK = 0x0004_0008,
        /// `OFPBMC_BAD_PREREQ`: a match field's prerequisite is not met.
        MATCH_BAD_PREREQ = 0x0004_0009,
        /// `OFPBMC_DUP_FIELD`: a field appears twice in the match.
        MATCH_DUP_FIELD = 0x0004_000a,
        /// `OFPBMC_EPERM`: the match is not permitted.
        MATCH_EPERM = 0x0004_000b,
        /// `OFPFMFC_UNKNOWN`: the flow-mod failed for an unspecified reason.
        FLOW_MOD_UNKNOWN = 0x0005_0000,
        /// `OFPFMFC_TABLE_FULL`: the table has no room for the flow.
        FLOW_MOD_TABLE_FULL = 0x0005_0001,
        /// `OFPFMFC_BAD_TABLE_ID`: the flow-mod names a table that does not exist.
        FLOW_MOD_BAD_TABLE_ID = 0x0005_0002,
        /// `OFPFMFC_OVERLAP`: the flow overlaps another, and `CHECK_OVERLAP` is set.
        FLOW_MOD_OVERLAP = 0x0005_0003,
        /// `OFPFMFC_EPERM`: the flow-mod is not permitted.
        FLOW_MOD_EPERM = 0x0005_0004,
        /// `OFPFMFC_BAD_TIMEOUT`: the idle or hard timeout is not supported.
        FLOW_MOD_BAD_TIMEOUT = 0x0005_0005,
        /// `OFPFMFC_BAD_COMMAND`: the flow-mod's command is unknown or not supported.
        FLOW_MOD_BAD_COMMAND = 0x0005_0006,
        /// `OFPFMFC_BAD_FLAGS`: the flow-mod has unknown or unsupported flags.
        FLOW_MOD_BAD_FLAGS = 0x0005_0007,
        /// `OFPGMFC_GROUP_EXISTS`: the group to add already exists.
        GROUP_MOD_GROUP_EXISTS = 0x0006_0000,
        /// `OFPGMFC_INVALID_GROUP`: the group is invalid.
        GROUP_MOD_INVALID_GROUP = 0x0006_0001,
        /// `OFPGMFC_WEIGHT_UNSUPPORTED`: select groups do not support unequal weights.
        GROUP_MOD_WEIGHT_UNSUPPORTED = 0x0006_0002,
        /// `OFPGMFC_OUT_OF_GROUPS`: the group table is full.
        GROUP_MOD_OUT_OF_GROUPS = 0x0006_0003,
        /// `OFPGMFC_OUT_OF_BUCKETS`: the switch has no room for the group's buckets.
        GROUP_MOD_OUT_OF_BUCKETS = 0x0006_0004,
        /// `OFPGMFC_CHAINING_UNSUPPORTED`: the switch does not let groups forward to groups.
        GROUP_MOD_CHAINING_UNSUPPORTED = 0x0006_0005,
        /// `OFPGMFC_WATCH_UNSUPPORTED`: the switch cannot watch the bucket's port or group.
        GROUP_MOD_WATCH_UNSUPPORTED = 0x0006_0006,
        /// `OFPGMFC_LOOP`: the change would make a loop of groups.
        GROUP_MOD_LOOP = 0x0006_0007,
        /// `OFPGMFC_UNKNOWN_GROUP`: the group to modify does not exist.
        GROUP_MOD_UNKNOWN_GROUP = 0x0006_0008,
        /// `OFPGMFC_CHAINED_GROUP`: the group cannot be deleted while another forwards to it.
        GROUP_MOD_CHAINED_GROUP = 0x0006_0009,
        /// `OFPGMFC_BAD_TYPE`: the group type is unknown or not supported.
        GROUP_MOD_BAD_TYPE = 0x0006_000a,
        /// `OFPGMFC_BAD_COMMAND`: the group-mod's command is unknown or not supported.
        GROUP_MOD_BAD_COMMAND = 0x0006_000b,
        /// `OFPGMFC_BAD_BUCKET`: a bucket is invalid.
        GROUP_MOD_BAD_BUCKET = 0x0006_000c,
        /// `OFPGMFC_BAD_WATCH`: a bucket's watched port or group is invalid.
        GROUP_MOD_BAD_WATCH = 0x0006_000d,
        /// `OFPGMFC_EPERM`: the group-mod is not permitted.
        GROUP_MOD_EPERM = 0x0006_000e,
        /// `OFPPMFC_BAD_PORT`: the port-mod names a port that does not exist.
        PORT_MOD_BAD_PORT = 0x0007_0000,
        /// `OFPPMFC_BAD_HW_ADDR`: the port-mod's Ethernet address is not the port's.
        PORT_MOD_BAD_HW_ADDR = 0x0007_0001,
        /// `OFPPMFC_BAD_CONFIG`: the port configuration is invalid.
        PORT_MOD_BAD_CONFIG = 0x0007_0002,
        /// `OFPPMFC_BAD_ADVERTISE`: the features to advertise are invalid.
        PORT_MOD_BAD_ADVERTISE = 0x0007_0003,
        /// `OFPPMFC_EPERM`: the port-mod is not permitted.
        PORT_MOD_EPERM = 0x0007_0004,
        /// `OFPTMFC_BAD_TABLE`: the table-mod names a table that does not exist.
        TABLE_MOD_BAD_TABLE = 0x0008_0000,
        /// `OFPTMFC_BAD_CONFIG`: the table configuration is invalid.
        TABLE_MOD_BAD_CONFIG = 0x0008_0001,
        /// `OFPTMFC_EPERM`: the table-mod is not permitted.
        TABLE_MOD_EPERM = 0x0008_0002,
        /// `OFPQOFC_BAD_PORT`: the queue request names an invalid port.
        QUEUE_OP_BAD_PORT = 0x0009_0000,
        /// `OFPQOFC_BAD_QUEUE`: the queue does not exist.
        QUEUE_OP_BAD_QUEUE = 0x0009_0001,
        /// `OFPQOFC_EPERM`: the queue request is not permitted.
        QUEUE_OP_EPERM = 0x0009_0002,
        /// `OFPSCFC_BAD_FLAGS`: the switch configuration has invalid flags.
        SWITCH_CONFIG_BAD_FLAGS = 0x000a_0000,
        /// `OFPSCFC_BAD_LEN`: the switch configuration's `miss_send_len` is invalid.
        SWITCH_CONFIG_BAD_LEN = 0x000a_0001,
        /// `OFPSCFC_EPERM`: changing the switch configuration is not permitted.
        SWITCH_CONFIG_EPERM = 0x000a_0002,
        /// `OFPRRFC_STALE`: the role request has an outdated generation id.
        ROLE_REQUEST_STALE = 0x000b_0000,
        /// `OFPRRFC_UNSUP`: the switch does not support changing roles.
        ROLE_REQUEST_UNSUP = 0x000b_0001,
        /// `OFPRRFC_BAD_ROLE`: the requested role is invalid.
        ROLE_REQUEST_BAD_ROLE = 0x000b_0002,
        /// `OFPMMFC_UNKNOWN`: the meter-mod failed for an unspecified reason.
        METER_MOD_UNKNOWN = 0x000c_0000,
        /// `OFPMMFC_METER_EXISTS`: the meter to add already exists.
        METER_MOD_METER_EXISTS = 0x000c_0001,
        /// `OFPMMFC_INVALID_METER`: the meter is invalid.
        METER_MOD_INVALID_METER = 0x000c_0002,
        /// `OFPMMFC_UNKNOWN_METER`: the meter to modify does not exist.
        METER_MOD_UNKNOWN_METER = 0x000c_0003,
        /// `OFPMMFC_BAD_COMMAND`: the meter-mod's command is unknown or not supported.
        METER_MOD_BAD_COMMAND = 0x000c_0004,
        /// `OFPMMFC_BAD_FLAGS`: the meter's flags are not supported.
        METER_MOD_BAD_FLAGS = 0x000c_0005,
        /// `OFPMMFC_BAD_RATE`: a band's rate is not supported.
        METER_MOD_BAD_RATE = 0x000c_0006,
        /// `OFPMMFC_BAD_BURST`: a band's burst size is not supported.
        METER_MOD_BAD_BURST = 0x000c_0007,
        /// `OFPMMFC_BAD_BAND`: a band is not supported.
        METER_MOD_BAD_BAND = 0x000c_0008,
        /// `OFPMMFC_BAD_BAND_VALUE`: a band has an unsupported value.
        METER_MOD_BAD_BAND_VALUE = 0x000c_0009,
        /// `OFPMMFC_OUT_OF_METERS`: the meter table is full.
        METER_MOD_OUT_OF_METERS = 0x000c_000a,
        /// `OFPMMFC_OUT_OF_BANDS`: the meter has more bands than the switch can hold.
        METER_MOD_OUT_OF_BANDS = 0x000c_000b,
        /// `OFPTFFC_BAD_TABLE`: the table features name a table that does not exist.
        TABLE_FEATURES_BAD_TABLE = 0x000d_0000,
        /// `OFPTFFC_BAD_METADATA`: a table's metadata mask is invalid.
        TABLE_FEATURES_BAD_METADATA = 0x000d_0001,
        /// `OFPTFFC_BAD_TYPE`: a table property has an unknown type.
        TABLE_FEATURES_BAD_TYPE = 0x000d_0002,
        /// `OFPTFFC_BAD_LEN`: a table property has the wrong length.
        TABLE_FEATURES_BAD_LEN = 0x000d_0003,
        /// `OFPTFFC_BAD_ARGUMENT`: a table property has an unsupported value.
        TABLE_FEATURES_BAD_ARGUMENT = 0x000d_0004,
        /// `OFPTFFC_EPERM`: changing the table features is not permitted.
        TABLE_FEATURES_EPERM = 0x000d_0005,
    }
}
