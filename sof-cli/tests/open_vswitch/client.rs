//! A controller that sends prepared messages and notes the errors.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;

use sof_wire::Encode;
use sof_wire::openflow::{Body, ErrorCode, Header, Hello, Message};

use crate::switches::{Address, Switch};

const OWN_XID: u32 = u32::MAX;

trait Stream: Read + Write {}

impl<T: Read + Write> Stream for T {}

pub struct Client(Box<dyn Stream>);

impl Client {
    pub fn of(switch: &Switch) -> Self {
        let mut client = Self(match &switch.address {
            Address::Tcp(address) => Box::new(TcpStream::connect(address).unwrap()),
            Address::Unix(path) => Box::new(UnixStream::connect(path).unwrap()),
        });
        client.send(&[], Message::new(OWN_XID, Hello::ONLY_1_3));
        client
    }

    fn send(&mut self, before: &[u8], message: Message<'_>) {
        self.0.write_all(&[before, &message.encode_to_vec().unwrap()].concat()).unwrap();
    }

    /// The xid and error of each of `messages` that is refused.
    pub fn refusals(&mut self, messages: &[u8]) -> Vec<(u32, ErrorCode)> {
        self.send(messages, Message::new(OWN_XID, Body::BarrierRequest));
        let mut refusals = Vec::new();
        loop {
            let mut bytes = vec![0; Header::LEN];
            self.0.read_exact(&mut bytes).unwrap();
            bytes.resize(Header::parse(&bytes).unwrap().length.into(), 0);
            self.0.read_exact(&mut bytes[Header::LEN..]).unwrap();
            let Message { xid, body, .. } = Message::parse(&bytes).unwrap();
            match body {
                Body::BarrierReply if xid == OWN_XID => return refusals,
                Body::Error(error) => refusals.push((xid, error.code)),
                Body::EchoRequest { data } => {
                    self.send(&[], Message::new(xid, Body::EchoReply { data }));
                }
                _ => {}
            }
        }
    }
}
