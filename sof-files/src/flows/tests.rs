use super::*;

/// The lines that are left, without their padding, then the notes or the error.
fn read_with(text: &str, options: &Options) -> String {
    let unwrapped = match unwrap(text, options) {
        Ok(unwrapped) => unwrapped,
        Err(error) => return error.to_string(),
    };
    assert_eq!(unwrapped.text.lines().count(), text.lines().count());
    let lines = unwrapped.text.lines().map(code).filter(|line| !line.is_empty());
    let lines = lines.map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "));
    lines.chain(unwrapped.notes).collect::<Vec<_>>().join("|")
}

fn read(text: &str) -> String {
    read_with(text, &Options::default())
}

#[test]
fn a_plain_file_is_unchanged() {
    let plain = "Flows for ovs-ofctl add-flows\nattribute a-eth1 u8@0# $ 5\nattribute dpctl u8@1\n\
                 dpctl > 1,a-eth1=2,actions=aggregate(max,a-eth1),1 # to \"s1-eth1\"\n#N/A\n";
    let unwrapped = unwrap(plain, &Options::default()).unwrap();
    assert_eq!((unwrapped.text.as_str(), unwrapped.notes.len()), (plain, 0));
}

#[test]
fn a_command_becomes_the_line_that_does_the_same() {
    for (command, line) in [
        ("ovs-ofctl add-flow s1 ip,actions=1", "add ip,actions=1"),
        ("$ sudo ovs-ofctl -O OpenFlow13 add-flow s1 'ip actions=1' # web", "add ip actions=1"),
        ("root@lab:~# /bin/ovs-ofctl add-flow s1 -OOpenFlow13 “actions=1”", "add actions=1"),
        ("mininet> dpctl add-flow ip,actions=1", "add ip,actions=1"),
        ("dpctl add-flow tcp:127.0.0.1:6634 ip,actions=1", "add ip,actions=1"),
        ("ovs-ofctl add-flow s1 \\\n  \"ip,\n> actions=1\"", "add ip, actions=1"),
        (
            "ovs-ofctl --strict mod-flows s1 priority=1,action=1",
            "modify_strict priority=1,action=1",
        ),
        ("ovs-vsctl add-br s1\nsh ovs-ofctl del-flows s1", "delete"),
        (
            "ovs-ofctl del-groups s1\novs-ofctl del-meter s1 meter=1",
            "delete group_id=all|delete meter=1",
        ),
    ] {
        assert_eq!(read(command), line);
    }
    let command = "$ ovs-ofctl add-flow s1 'ip,actions=1'";
    assert_eq!(unwrap(command, &Options::default()).unwrap().text.find("ip,"), command.find("ip,"));
}

#[test]
fn a_command_that_cannot_be_followed_is_refused() {
    for (command, problem) in [
        ("ovs-ofctl add-flows s1 more.txt", "`add-flows` cannot be followed"),
        ("ovs-ofctl addflow s1 actions=1", "`addflow` cannot be followed"),
        ("ovs-ofctl add-flow actions=1", "`add-flow` needs a switch"),
        ("ovs-ofctl add-flow s1 'actions=1", "the command does not end"),
        ("ovs-ofctl del-flows s1 priority=5", "`priority` selects a flow only with --strict"),
        ("ovs-ofctl show s1 && ovs-ofctl del-flows s1", "put each command on a line"),
    ] {
        let error = read(&format!("\n{command}"));
        assert!(error.starts_with(&format!("line 2: {problem}")), "{error}");
    }
}

#[test]
fn what_is_skipped_is_noted() {
    let session = "mininet> pingall\n*** Ping\nh1 -> h2\nip,actions=1\n$ sudo cat a\n[sudo] password for ann:\nip,drop\nmininet>";
    let note = "line 2 and 1 more are skipped as the output of another command";
    assert_eq!(read(session), format!("ip,actions=1|ip,drop|{note}"));
    assert_eq!(
        read("# ovs-ofctl dump-flows s1\n# ovs-ofctl add-flow s1 actions=1"),
        "line 2 is skipped as a comment; if `#` is a prompt, write `$`"
    );
}

#[test]
fn the_flows_of_two_switches_are_never_merged() {
    let dump = "mininet> dpctl dump-flows\n*** s0 ---\nNXST_FLOW reply (xid=0x4):\n\
                *** s1 ---\n actions=1\n*** s2 ---\n actions=2";
    assert!(
        read(dump)
            .starts_with("line 7: this is for the switch `s2`, and earlier lines are for `s1`")
    );
    let of =
        |bridge: &str| read_with(dump, &Options { bridge: Some(bridge.into()), ..<_>::default() });
    assert_eq!([of("s1"), of("s2")], ["actions=1", "actions=2"]);
    assert_eq!(of("s3"), "no line is for the switch `s3`");
}

#[test]
fn ports_are_numbered_as_given_or_as_in_mininet() {
    let port_names = [("a", 7), ("up link", 8), ("s1-eth1", 9)].map(|(name, n)| (name.into(), n));
    let options = Options { port_names: port_names.into(), bridge: None };
    assert_eq!(
        read_with(
            r#"in_port=a,a=1 actions=mod_dl_src:a:a:a:a:a:a,a,output:"up link",s1-eth1,"s1-eth12","h1-eth0""#,
            &options
        ),
        r#"in_port=7,a=1 actions=mod_dl_src:a:a:a:a:a:a,7,output:8 ,9 ,12 ,"h1-eth0"|as in Mininet, s1-eth12 is port 12; see --port-name"#
    );
}
