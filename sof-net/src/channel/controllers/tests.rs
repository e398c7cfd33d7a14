//! Controllers that are owed more flow-removed messages than the spool should hold, on a virtual
//! clock.

use std::future::poll_fn;

use sof_agent::{Agent, Config, Departure, Fixed, FixedMemory, Transport, sized};
use sof_wire::Encode;
use sof_wire::openflow::{Body, FlowMod, FlowRemoved, MatchFields, RemovalReason, TableId};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::{sleep, timeout};

use super::*;

/// A switch that only takes note of what it is told.
#[derive(Default)]
struct Switch {
    controllers: Controllers,
    handled: Vec<ConnectionId>,
    excused: Vec<ConnectionId>,
}

impl Serve for Switch {
    fn controllers(&mut self) -> Option<&mut Controllers> {
        Some(&mut self.controllers)
    }

    fn handle_message(&mut self, id: ConnectionId, _: &[u8]) -> Progress {
        self.handled.push(id);
        Progress::Done
    }

    fn disconnect(&mut self, _: ConnectionId) {}

    fn excuse_silence(&mut self, id: ConnectionId) {
        self.excused.push(id);
    }
}

impl Transport for Switch {
    fn send_packet(&mut self, _: Departure<'_>) -> bool {
        false
    }

    fn send_message(&mut self, _: ConnectionId, _: &Message<'_>) {}
}

impl Switch {
    /// A switch with three controllers, the first of which is owed the returned number of bytes.
    /// The second has sent a flow-mod, and the third an echo request.
    async fn with_full_spool() -> (Self, [(ConnectionId, DuplexStream); 3], usize) {
        type Memory = sized!(FixedMemory { connections: 3 });

        let (mut switch, mut ids) =
            (Self::default(), Agent::<Fixed<0, 0>, Memory>::new(Config::new(1)));
        let mut peers = [(); 3].map(|()| {
            let id = ids.connect(sof_table::Instant::ZERO, &mut switch).unwrap();
            let (ours, theirs) = tokio::io::duplex(64 << 10);
            switch
                .controllers
                .insert(id, Connection::new(Box::new(ours), ([127, 0, 0, 1], 1).into()));
            (id, theirs)
        });
        let requests = [FlowMod::DELETE_ALL.into(), Body::EchoRequest { data: &[] }];
        for ((_, peer), request) in peers[1..].iter_mut().zip(requests) {
            peer.write_all(&Message::new(0, request).encode_to_vec().unwrap()).await.unwrap();
        }

        let removed = FlowRemoved {
            cookie: 0,
            priority: 0,
            reason: RemovalReason::DELETE,
            table: TableId(0),
            duration_sec: 0,
            duration_nsec: 0,
            idle_timeout: 0,
            hard_timeout: 0,
            packet_count: 0,
            byte_count: 0,
            match_fields: MatchFields::Unknown { kind: 0, data: &[0; 60_000] },
        };
        let (message, count) =
            (&Message::new(0, removed), (SPOOL_FULL as usize + (8 << 20)) / 60_000);
        (0..count).for_each(|_| switch.controllers.send(peers[0].0, message));
        (switch, peers, count * message.encoded_len())
    }

    async fn run_for(&mut self, seconds: u64) {
        let turns = poll_fn(|cx| {
            self.read_controllers(cx);
            self.flush_controllers(cx);
            Poll::<()>::Pending
        });
        timeout(Duration::from_secs(seconds), turns).await.unwrap_err();
    }
}

#[tokio::test(start_paused = true)]
async fn flow_mods_wait_until_a_controller_that_does_not_read_is_dropped() {
    let (mut switch, [(stalled, _a), (changing, _b), (echoing, _c)], _) =
        Switch::with_full_spool().await;
    switch.run_for(9).await;
    assert!(switch.controllers.contains(stalled) && switch.excused.contains(&changing));
    assert_eq!(switch.handled, [echoing]);

    switch.run_for(2).await;
    assert!(!switch.controllers.contains(stalled));
    assert_eq!((switch.handled, switch.controllers.spool.len()), (vec![echoing, changing], 0));
}

#[tokio::test(start_paused = true)]
async fn a_controller_that_reads_slowly_is_waited_for() {
    let (mut switch, [(slow, mut peer), (changing, _b), (echoing, _c)], owed) =
        Switch::with_full_spool().await;
    let reader = tokio::spawn(async move {
        let mut piece = vec![0; 4 << 20];
        for start in (0..owed).step_by(piece.len()) {
            sleep(Duration::from_secs(9)).await;
            piece.truncate(owed - start);
            peer.read_exact(&mut piece).await.unwrap();
        }
    });
    switch.run_for(10).await;
    assert!(switch.excused.contains(&slow));
    assert_eq!(switch.handled, [echoing]);

    switch.run_for(1000).await;
    reader.await.unwrap();
    assert_eq!((switch.handled, switch.controllers.spool.len()), (vec![echoing, changing], 0));
}
