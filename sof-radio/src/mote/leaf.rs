//! The leaf: a mote that never relays, sends beacons or listens idly, like a sleepy end device in
//! Thread or Zigbee.
//!
//! It finds a parent by a *scan*, a broadcast that routers answer as they wake. It sends everything
//! through that parent, and *polls* it for the packets that it holds. Polls are frequent just after
//! the leaf has sent a segment, when an answer is likely, and slow down to the configured interval.

use sof_wire::bare::forwarding::PROTOCOL_AT;
use sof_wire::bare::u8_at;
use sof_wire::directed::Link;
use sof_wire::openflow::Port;
use sof_wire::sdwsn::{BROADCAST, CONTROLLER};

use super::queue::NextHop;
use super::role::{Role, Routing};
use super::{Application, Mote, Node, count};
use crate::channel::source_route::Routed;
use crate::discovery::{Estimate, Route};
use crate::format::{Carrier, control_part};
use crate::mac::{DataFrame, Listener, MAC_BROADCAST, MAX_ROUNDS, Outcome, SCAN_WAIT, Target};
use crate::packet::{self, PollAnswer, protocol};
use crate::random::Random;
use crate::time::{Elapsed, MILLISECOND, Micros, SECOND, Timer};
use crate::{Config, MAX_FRAME_LEN, Transmission};

/// A battery sensor that sleeps whenever it has nothing to send, and so lasts for years.
///
/// It is a [`Mote`] with the same methods, flows and control channel, whose firmware links no
/// routing. It needs a router or a sink in range as its parent, and receives packets and commands
/// only when it polls, which is each [`Config::poll`]. Its `duty_cycle` must be the network's.
///
/// ```
/// use sof_radio::channel::{Epoch, Security};
/// use sof_radio::{Config, Instant, Leaf, LeanAgent};
///
/// let mut config = Config::new(7, Security::Unprotected, Epoch::new(1))?;
/// config.poll = core::time::Duration::from_secs(30);
/// let leaf = Leaf::<LeanAgent>::new(Instant::ZERO, config);
/// assert!(leaf.listening(Instant::ZERO).is_empty());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub type Leaf<A, const BUFFER: usize = 256, const MESSAGE: usize = 384> =
    Mote<A, 1, BUFFER, MESSAGE, LeafRole>;

/// How long a leaf listens for the reply to its poll. The reply is due at once, but the parent may
/// first have to finish a frame of its own.
const REPLY_WAIT: Micros = 10 * MILLISECOND;

/// The parent is given up after this many polls in a row that it acknowledges and leaves unanswered,
/// and at once if it acknowledges nothing in [`MAX_ROUNDS`] rounds of attempts.
const MAX_SETBACKS: u8 = 9;

/// When the parent answers a poll but has no route, that counts as this many more unanswered polls
/// towards [`MAX_SETBACKS`].
const NO_ROUTE_SETBACKS: u8 = 2;

/// The penalty, in hops, on the route through the parent that was last given up. It is so high that
/// a scan chooses that parent again only if no other router answers.
const SHUNNED: u32 = 128;

/// How many early polls (ahead of the configured interval) follow a segment when no acknowledgement
/// or receipt is awaited. They catch the next part of a message that takes several segments, and
/// the answer to a packet-in.
const IDLE_POLLS: u8 = 3;

/// The signal strength, in dBm, above which a link is unlikely to lose frames.
const STRONG: i8 = -80;

/// A router that has answered a scan.
#[derive(Clone, Copy, Debug)]
struct Parent {
    route: Route,
    rssi: i8,
}

impl Parent {
    const NONE: Self = Self { route: Route::NONE, rssi: 0 };

    /// The route's length in hops, with one more for each 4 dB by which the link is weak, and many
    /// more if it leads through the router `shunned`.
    #[inline(never)]
    fn cost(&self, shunned: u16) -> u32 {
        u32::from(self.route.distance())
            + if self.route.exists() && self.route.parent == shunned { SHUNNED } else { 0 }
            + u32::from(STRONG.saturating_sub(self.rssi).max(0).cast_unsigned() / 4)
    }
}

/// The role of a [`Leaf`].
#[derive(Debug)]
pub struct LeafRole {
    /// The score against the parent, for polls that it has left unanswered or answered without a
    /// route. A route or a packet resets it, and at [`MAX_SETBACKS`] the parent is given up.
    setbacks: u8,
    /// How many more polls are sent ahead of the configured interval, even if no acknowledgement or
    /// receipt is awaited.
    idle_polls: u8,
    /// How many scans there have been since a parent last answered with a route that is ready to
    /// carry data. Each doubles the pause before the next scan.
    failed_scans: u8,
    /// Whether the next frame must be a poll, because a scan has ended. The parent may discard the
    /// first frame as a duplicate of an old one, which does a poll no harm. A poll also tells the
    /// parent how long to remember this leaf.
    must_poll: bool,
    /// The longest time between polls, in seconds.
    interval: u16,
    /// The address of the parent that was last given up, or 0.
    shunned: u16,
    parent: Parent,
    /// The loss on the link to the parent, from our own attempts.
    estimate: Estimate,
    /// The best answer to the latest scan.
    candidate: Parent,
    /// The wait before the next poll while an answer from the controller is likely. It quadruples
    /// with each poll, and is stopped once no answer is expected.
    early_wait: Timer,
    next_poll: Timer,
    /// When to scan for a parent. Stopped while the leaf has one whose route is ready to carry
    /// data.
    next_scan: Timer,
    /// When the answers to a scan are all in. Stopped at other times.
    scan_end: Timer,
    random: Random,
}

impl<const B: usize> Role<1, B> for LeafRole {}

impl<const B: usize> Routing<1, B> for LeafRole {
    const IS_LEAF: bool = true;

    #[inline(always)]
    fn new(config: &Config, seed: u32) -> Self {
        let mut random = Random::new(seed);
        Self {
            setbacks: 0,
            idle_polls: 0,
            failed_scans: 0,
            must_poll: false,
            interval: config.poll_seconds(),
            shunned: 0,
            parent: Parent::NONE,
            estimate: Estimate::NEW,
            candidate: Parent::NONE,
            early_wait: Timer::STOPPED,
            next_poll: Timer::STOPPED,
            next_scan: Timer::after(random.below(scan_pause(config.broadcast_time()))),
            scan_end: Timer::STOPPED,
            random,
        }
    }

    fn poll_interval(&self) -> u16 {
        self.interval
    }

    fn advance(&mut self, _: &Node<1, B>, elapsed: Elapsed) {
        self.next_poll.run(elapsed);
        self.next_scan.run(elapsed);
        self.scan_end.run(elapsed);
    }

    fn due(&self, node: &Node<1, B>) -> Timer {
        let to_send = if !self.scan_end.is_stopped() {
            self.scan_end
        } else if node.route.exists() && !node.packets.is_empty() || node.sleep.is_leaving() {
            Timer::DUE
        } else {
            self.next_poll.min(self.next_scan)
        };
        if node.mac.is_idle() { to_send.max(node.mac.awake_for()) } else { Timer::STOPPED }
    }

    fn run(&mut self, node: &mut Node<1, B>) {
        if self.scan_end.is_due() {
            self.end_scan(node);
        }
    }

    fn hear<C: Carrier>(
        &mut self,
        node: &mut Node<1, B>,
        frame: &DataFrame<'_>,
        packet: &[u8],
        rssi: i8,
    ) -> bool {
        let control = control_part::<C>(packet);
        let (answer, is_parent) =
            (PollAnswer::read(control, frame.sender), frame.sender == node.route.parent);
        let is_scanning = !self.scan_end.is_stopped() || node.mac.is_scanning();
        // During a scan, an overheard answer to another leaf is as good as an answer to us.
        if let Some(answer) = answer.filter(|_| is_scanning) {
            self.hear_candidate(node, frame, packet, Parent { route: answer.route, rssi });
            return false;
        }
        if !is_parent || frame.receiver != node.address {
            return false;
        }
        node.mac.learn_wake(frame, packet);
        // Control packets skip the MAC's duplicate check, since the control channel detects
        // repeated segments itself.
        let is_new = packet::is_control(control) || node.mac.receive(frame, packet);
        node.mac.stop_listening();
        if let Some(answer) = answer {
            self.hear_answer(node, answer, rssi);
            return false;
        }
        // The parent has sent a packet and may hold more, so poll again at once.
        (self.next_poll, self.setbacks) = (Timer::DUE, 0);
        is_new
    }

    fn relay(&mut self, _: &mut Node<1, B>, _: &Routed<'_>, _: &mut dyn Application) -> Option<()> {
        None
    }

    fn enqueue<C: Carrier>(&mut self, node: &mut Node<1, B>, _: u16, packet: &[u8]) -> bool {
        node.queue_packet(CONTROLLER, packet)
    }

    /// Gives an idle MAC its next packet. In order of priority: a segment for the controller, data,
    /// a poll of the parent, and a scan for a parent.
    fn start_job<C: Carrier>(
        &mut self,
        node: &mut Node<1, B>,
        application: &mut dyn Application,
    ) -> Option<NextHop> {
        if !node.mac.is_idle() || !node.mac.awake_for().is_due() || !self.scan_end.is_stopped() {
            return None;
        }
        let must_poll = core::mem::take(&mut self.must_poll);
        if !must_poll && node.load_segment(application).is_some() {
            self.poll_early(node);
        } else if !must_poll && node.route.exists() && !node.packets.is_empty() {
            node.packets.take(0, &mut node.mac.packet);
        } else if must_poll || self.next_poll.is_due() {
            packet::put_poll(node.address, node.route.parent, self.interval, &mut node.mac.packet);
            self.schedule_poll(node);
        } else {
            if self.next_scan.is_due() {
                (self.candidate, self.next_scan) = (Parent::NONE, Timer::STOPPED);
                packet::put_poll(node.address, BROADCAST, self.interval, &mut node.mac.packet);
                node.mac.start(Target::Scan, MAC_BROADCAST);
            } else {
                node.begin_sleep();
            }
            return None;
        }
        let (mac, Route { parent, hops, .. }) = (&mut node.mac, node.route);
        mac.job.listener =
            if hops.0 == 1 { Listener::AlwaysOn } else { mac.listener(parent, None) };
        mac.start(Target::TwoWay, parent);
        None
    }

    fn transmit<'b>(
        &mut self,
        node: &mut Node<1, B>,
        buffer: &'b mut [u8; MAX_FRAME_LEN],
    ) -> Option<Transmission<'b>> {
        node.mac.transmit(buffer, true)
    }

    #[inline(never)]
    fn note_outcome<C: Carrier>(&mut self, node: &mut Node<1, B>, outcome: Outcome) {
        if outcome.target == Target::Scan {
            // If a busy radio channel stopped our scan, another leaf is probably scanning. Listen
            // for a period longer, since the routers' answers to it serve us too.
            node.mac
                .stay_awake(SCAN_WAIT + if outcome.has_succeeded { 0 } else { node.mac.period() });
            self.scan_end = node.mac.awake_for();
            return;
        }
        let is_poll = u8_at(control_part::<C>(&node.mac.packet), PROTOCOL_AT) == protocol::POLL;
        if outcome.has_succeeded {
            self.estimate.record(node.mac.job.failures);
            if is_poll {
                node.mac.stay_awake(REPLY_WAIT);
                self.note_setbacks(node, 1);
            }
        } else if node.mac.job.failed_rounds + 1 < MAX_ROUNDS {
            node.mac.retry();
        } else {
            self.note_setbacks(node, MAX_SETBACKS);
            // A data packet waits for the next parent, if there is room.
            if !packet::is_control(control_part::<C>(&node.mac.packet))
                && !node.packets.push(&NextHop::to(CONTROLLER), &node.mac.packet)
            {
                count(&mut node.losses.queue_full);
            }
        }
    }

    fn route_normally(&self, _: &Node<1, B>, _: u16) -> Port {
        Port(CONTROLLER.into())
    }

    fn is_live(&self, node: &Node<1, B>, address: u16) -> bool {
        address == node.route.parent
    }

    fn links(&self) -> impl Iterator<Item = Link> {
        let (Parent { route, rssi }, loss) = (self.parent, self.estimate.loss().percent());
        route.exists().then_some(Link { sender: route.parent, loss, rssi }).into_iter()
    }

    fn has_changes(&self) -> bool {
        false
    }

    fn note_report(&mut self) {}

    fn resume_after_sleep(&mut self) {}
}

impl LeafRole {
    /// Keeps a router's answer to a scan if it is the best so far. One that is good enough ends the
    /// scan, which spares the leaf's battery and saves airtime.
    fn hear_candidate<const B: usize>(
        &mut self,
        node: &mut Node<1, B>,
        frame: &DataFrame<'_>,
        packet: &[u8],
        candidate: Parent,
    ) {
        if candidate.cost(self.shunned) < self.candidate.cost(self.shunned) {
            self.candidate = candidate;
            node.mac.learn_wake(frame, packet);
        }
        let is_sink = candidate.route.hops.0 == 1;
        let is_good = candidate.route.is_ready && (is_sink || candidate.rssi >= STRONG);
        if is_good && frame.sender != self.shunned {
            node.mac.end_train();
            if !self.scan_end.is_stopped() {
                self.scan_end = Timer::DUE;
                node.mac.stop_listening();
            }
        }
    }

    /// Takes the router that gave the best answer as the parent, unless the present one is better.
    #[inline(never)]
    fn end_scan<const B: usize>(&mut self, node: &mut Node<1, B>) {
        self.scan_end = Timer::STOPPED;
        if self.candidate.route.distance() < self.parent.route.distance() {
            (self.setbacks, self.estimate, self.parent) = (0, Estimate::NEW, self.candidate);
            node.mac.job.splits = 0;
        }
        self.must_poll = self.parent.route.exists();
        self.set_parent(node, self.parent);
    }

    /// Sets the parent, and schedules a scan for a better one unless its route is ready to carry
    /// data.
    #[inline(never)]
    fn set_parent<const B: usize>(&mut self, node: &mut Node<1, B>, parent: Parent) {
        /// How many times the pause between scans doubles. A leaf that finds no parent then spends
        /// about as much energy on scans as a router does on beacons.
        const DOUBLINGS: u8 = 8;

        self.parent = parent;
        node.set_route(parent.route);
        if parent.route.is_ready {
            self.next_scan = Timer::STOPPED;
        } else if self.next_scan.is_stopped() {
            let first = Timer::after(scan_pause(node.broadcast_time));
            let pause = first.doubled(self.failed_scans);
            self.next_scan = pause.shortened(u32::from(self.failed_scans > 0), &mut self.random);
            self.failed_scans = (self.failed_scans + 1).min(DOUBLINGS);
        }
    }

    /// Handles the parent's answer to a poll, which means that it holds nothing for this leaf.
    fn hear_answer<const B: usize>(&mut self, node: &mut Node<1, B>, answer: PollAnswer, rssi: i8) {
        node.mac.job.splits = answer.splits;
        if answer.has_missed_segment {
            node.channel.call_controller();
        }
        if answer.route.exists() {
            self.setbacks = 0;
            if answer.route.is_ready {
                self.failed_scans = 0;
            }
            self.set_parent(node, Parent { route: answer.route, rssi });
        } else if self.note_setbacks(node, NO_ROUTE_SETBACKS) {
            // The parent has lost its route, but will usually have another soon, so poll it early.
            self.next_poll = self.next_poll.min(Timer::after(scan_pause(node.broadcast_time) / 2));
        }
    }

    /// Adds `setbacks` to the parent's score for polls left unanswered or answered without a route.
    /// Returns whether the leaf stays with it.
    #[inline(never)]
    fn note_setbacks<const B: usize>(&mut self, node: &mut Node<1, B>, setbacks: u8) -> bool {
        self.setbacks = self.setbacks.saturating_add(setbacks);
        let stays = self.setbacks < MAX_SETBACKS;
        if !stays {
            (self.next_poll, self.shunned) = (Timer::STOPPED, node.route.parent);
            self.set_parent(node, Parent::NONE);
        }
        stays
    }

    /// Schedules a poll for when the controller's answer to a segment may have reached the parent.
    fn poll_early<const B: usize>(&mut self, node: &Node<1, B>) {
        /// The time allowed for the sink's serial line, the controller's work and its delayed
        /// acknowledgement.
        const TURNAROUND: Micros = 150 * MILLISECOND;

        // Each hop beyond the parent is crossed twice, by the segment and by its answer. Each
        // crossing waits half a period on average for its receiver to wake.
        let hop = node.mac.period() + 20 * MILLISECOND;
        self.early_wait = Timer::after(TURNAROUND + u32::from(node.route.hops.0 - 1) * hop);
        (self.next_poll, self.idle_polls) = (self.next_poll.min(self.early_wait), IDLE_POLLS);
    }

    /// Schedules the poll after the one that is about to be sent.
    fn schedule_poll<const B: usize>(&mut self, node: &Node<1, B>) {
        self.idle_polls = self.idle_polls.saturating_sub(1);
        let expects_answer = !node.channel.is_idle() || node.reading.is_awaiting_receipt();
        self.early_wait = match expects_answer || self.idle_polls > 0 {
            true => self.early_wait.doubled(2),
            false => Timer::STOPPED,
        };
        // Jitter keeps leaves that have collided from colliding at every poll.
        let wait = self.early_wait.min(Timer::after_seconds(self.interval));
        self.next_poll = wait.shortened(4, &mut self.random);
    }
}

/// The longest pause before a first scan, given how long a broadcast occupies the radio channel.
const fn scan_pause(broadcast_time: Micros) -> Micros {
    2 * SECOND + 32 * broadcast_time
}
