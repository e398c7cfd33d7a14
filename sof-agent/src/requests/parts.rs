//! Multipart requests that come in several messages (parts).
//!
//! Every request that the agent serves fits one part, and OpenFlow allows parts without a body
//! before and after it. So nothing is reassembled: a request is answered at the part that has its
//! body, or else at its last.

use sof_wire::List;
use sof_wire::bare::{u8_at, u16_at, u32_at};
use sof_wire::openflow::{Body, ErrorCode, MultipartFlags, MultipartRequest, RequestBody, VERSION};

use crate::connection::Connection;

/// The bytes before a multipart request's body.
const HEAD_LEN: usize = 16;

const MULTIPART_REQUEST: u8 =
    Body::MultipartRequest(MultipartRequest::new(RequestBody::Description)).kind();
const TABLE_FEATURES: u16 = RequestBody::TableFeatures { tables: List::EMPTY }.kind();

impl Connection {
    /// Whether `message` is to be answered: `false` for a part of a multipart request that adds
    /// nothing to it. A second part with a body is an error.
    pub fn admit(&mut self, message: &[u8]) -> Result<bool, ErrorCode> {
        let is_part = [u8_at(message, 0), u8_at(message, 1)] == [VERSION, MULTIPART_REQUEST]
            && message.len() >= HEAD_LEN
            && message.len() == usize::from(u16_at(message, 2));
        let (xid, kind) = (u32_at(message, 4), u16_at(message, 8));
        if !is_part || self.paused.is_some_and(|(resumed, _)| resumed == xid) {
            return Ok(true);
        }
        let flags = MultipartFlags::from_bits_retain(u16_at(message, 10));
        let (has_more, has_body) = (flags.contains(MultipartFlags::MORE), message.len() > HEAD_LEN);
        if self.answered == Some((xid, kind)) {
            self.answered = self.answered.filter(|_| has_more);
            // A request to change the tables' features does span parts, and its first was refused.
            let is_error = has_body && kind != TABLE_FEATURES;
            return if is_error { Err(ErrorCode::REQUEST_BAD_MULTIPART) } else { Ok(false) };
        }
        if has_more && has_body {
            self.answered = Some((xid, kind));
        }
        Ok(has_body || !has_more)
    }
}
