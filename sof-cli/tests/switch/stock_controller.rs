//! `sof switch` under unmodified controllers: Faucet, and Open vSwitch's learning controller,
//! `ovs-testcontroller`, with certificates from `ovs-pki`.

use std::path::Path;

use tempfile::TempDir;

use crate::eventually;
use crate::faucet::Faucet;
use crate::network::{Host, isolate};
use crate::process::{Process, command, run};

const PORTS: &str = "--port 1=sw1 --port 2=sw2";

fn start_controller(folder: &Path, options: &str) -> Process {
    let mut controller = command(&format!("ovs-testcontroller -O OpenFlow13 {options}"));
    controller.env("OVS_RUNDIR", folder);
    Process::start(controller)
}

/// Two certificate authorities, for switches and for controllers, and a certificate for `localhost`
/// from each.
struct Pki(TempDir);

impl Pki {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let ovs_pki = |line: &str| {
            let mut command = command(&format!("ovs-pki --batch --unique {line}"));
            let path = folder.path().display();
            command.args([format!("--dir={path}/pki"), format!("--log={path}/log")]);
            command
        };
        assert!(ovs_pki("init").output().unwrap().status.success());
        for party in ["switch", "controller"] {
            let home = folder.path().join(party);
            std::fs::create_dir(&home).unwrap();
            let signing =
                ovs_pki(&format!("req+sign localhost {party}")).current_dir(home).output();
            assert!(signing.unwrap().status.success());
        }
        Self(folder)
    }

    /// The TLS options, which `sof` and `ovs-testcontroller` share, to present the certificate of
    /// the party `shown` and trust the authority of the party `trusted`.
    fn options(&self, shown: &str, trusted: &str) -> String {
        let path = self.0.path().display();
        format!(
            "--private-key {path}/{shown}/localhost-privkey.pem \
             --certificate {path}/{shown}/localhost-cert.pem \
             --ca-cert {path}/pki/{trusted}ca/cacert.pem"
        )
    }
}

#[test]
#[ignore = "needs root, ovs-testcontroller, iproute2 and ping"]
fn hosts_ping_over_tcp_by_flows_that_outlive_the_controller() {
    isolate();
    let ([one, _two], folder) = ([1, 2].map(Host::new), TempDir::new().unwrap());
    let (switch, address) = Process::listening_switch(&format!("--controller 6653 {PORTS}"));
    switch.expect("cannot connect");
    assert!(!one.reaches(2));

    let controller = start_controller(folder.path(), "ptcp:6653:127.0.0.1");
    one.expect_to_reach(2);
    one.expect_to_reach(2);
    let flows = run(&format!("ovs-ofctl -O OpenFlow13 dump-flows tcp:{address} icmp"));
    assert!(flows.contains("actions=output:1") && flows.contains("actions=output:2"), "{flows}");

    drop(controller);
    switch.expect("disconnected from");
    one.expect_to_reach(2);
}

#[test]
#[ignore = "needs root, ovs-testcontroller, ovs-pki, iproute2 and ping"]
fn hosts_ping_over_tls_in_either_direction_unless_a_certificate_is_wrong() {
    isolate();
    let ([one, _two], pki) = ([1, 2].map(Host::new), Pki::new());
    let of_switch = format!("{PORTS} {}", pki.options("switch", "controller"));
    for (switch_end, controller_end, ready) in [
        ("--controller localhost:6653", "pssl:6653:127.0.0.1", "cannot connect"),
        ("--listen 6653", "ssl:127.0.0.1:6653", "listening on"),
    ] {
        let switch = Process::switch(&format!("{switch_end} {of_switch}"));
        switch.expect(ready);
        let controller_showing = |shown| {
            let options = format!("{} {controller_end}", pki.options(shown, "switch"));
            start_controller(pki.0.path(), &options)
        };

        let impostor = controller_showing("switch");
        switch.expect("invalid peer certificate: UnknownIssuer");
        assert!(!one.reaches(2));
        drop(impostor);

        let _controller = controller_showing("controller");
        one.expect_to_reach(2);
    }
}

#[test]
#[ignore = "needs root, Faucet, iproute2 and ping"]
fn faucet_routes_between_two_vlans_and_keeps_a_third_apart() {
    const CONFIGURATION: &str = "
vlans:
  office: {vid: 100, faucet_vips: [10.1.0.254/24], faucet_mac: '02:00:00:00:01:fe'}
  lab: {vid: 200, faucet_vips: [10.2.0.254/24], faucet_mac: '02:00:00:00:02:fe'}
  guests: {vid: 300, faucet_vips: [10.3.0.254/24], faucet_mac: '02:00:00:00:03:fe'}
routers:
  inside: {vlans: [office, lab]}
dps:
  switch:
    dp_id: 1
    hardware: Generic
    interfaces: {1: {native_vlan: office}, 2: {native_vlan: lab}, 3: {native_vlan: guests}}
";
    isolate();
    let [office, lab, guest] = [1, 2, 3].map(|number| {
        let host = Host::new(number);
        host.run(&format!("ip address add 10.{number}.0.1/24 dev eth0"));
        host.run(&format!("ip route add default via 10.{number}.0.254"));
        host
    });
    let faucet = Faucet::start(CONFIGURATION);
    let _switch = Process::switch(&format!("--controller {} {PORTS} --port 3=sw3", faucet.address));

    for (host, destination) in [(&office, "10.2.0.1"), (&lab, "10.1.0.1")] {
        let answer = eventually(|| host.ping(destination));
        assert!(answer.contains("ttl=63"), "the switch is one routed hop: {answer}");
    }
    eventually(|| guest.ping("10.3.0.254"));
    assert_eq!(guest.ping("10.1.0.1"), None);
    // All hosts also share the subnet 10.0.0.0/24, which only a bridge between VLANs would join.
    assert!(!office.reaches(2));
    let errors: f64 = faucet.metric("of_errors_total").iter().map(|(_, count)| count).sum();
    assert!(errors == 0.0 && !faucet.log().contains("OFError"), "{}", faucet.log());
}
