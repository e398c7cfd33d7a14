//! Reads the command lines of `ovs-ofctl` and of Mininet's `dpctl`.

/// The most lines over which a command may be continued.
const MAX_LINES: usize = 100;

/// The verbs that change a switch, each with the keyword of a flow file that does the same, and
/// with what the verb applies to if it has no argument.
const CHANGES: [(&str, &str, Option<&str>); 10] = [
    ("add-flow", "add", None),
    ("mod-flows", "modify", None),
    ("del-flows", "delete", Some("")),
    ("add-group", "add", None),
    ("mod-group", "modify", None),
    ("del-groups", "delete", Some("group_id=all")),
    ("add-meter", "add", None),
    ("mod-meter", "modify", None),
    ("del-meter", "delete", Some("meter=all")),
    ("del-meters", "delete", Some("meter=all")),
];

/// The verbs that change a switch in a way that one line of a flow file cannot.
const UNSUPPORTED: [&str; 6] =
    ["add-flows", "add-groups", "replace-flows", "bundle", "insert-buckets", "remove-buckets"];

/// The options whose value may be the next word.
const OPTIONS_WITH_VALUE: [&str; 8] =
    ["-O", "--protocols", "-F", "--flow-format", "-t", "--timeout", "-P", "--packet-in-format"];

/// What a command means for a flow file. `bridge` is the switch that it names.
pub enum Command {
    /// It does what the line `keyword argument` does.
    Change { bridge: Option<String>, keyword: String, argument: String },
    /// It prints lines of a flow file.
    Dump { bridge: Option<String> },
    /// It neither changes nor prints flows, groups or meters.
    Other,
}

impl Command {
    pub fn parse(words: &[String]) -> Result<Self, String> {
        let Some(start) = words.iter().position(|word| is_program(word)) else {
            let shows_file = words.iter().take(2).any(|word| word == "cat");
            return Ok(if shows_file { Self::Dump { bridge: None } } else { Self::Other });
        };
        let (program, rest) = (&words[start], &words[start + 1..]);
        if rest.iter().any(|word| is_program(word)) {
            return Err("put each command on a line of its own".into());
        }
        let (mut operands, mut rest) = (Vec::new(), rest.iter().map(String::as_str));
        while let Some(word) = rest.next() {
            if OPTIONS_WITH_VALUE.contains(&word) {
                rest.next();
            } else if !word.starts_with(['-', '–']) {
                operands.push(word);
            }
        }
        let [verb, operands @ ..] = &operands[..] else { return Ok(Self::Other) };
        // Mininet's `dpctl` is for all switches, and names none.
        let is_bridge = |word: &&&str| !program.ends_with("dpctl") || word.starts_with("tcp:");
        let bridge = operands.first().filter(is_bridge).map(|&name| name.to_owned());
        let argument = operands[usize::from(bridge.is_some())..].join(" ");

        let Some(&(_, keyword, default)) = CHANGES.iter().find(|(name, ..)| name == verb) else {
            return match *verb {
                "dump-flows" | "dump-groups" | "dump-meters" | "dump-meter" => {
                    Ok(Self::Dump { bridge })
                }
                _ if UNSUPPORTED.contains(verb) || argument.contains("actions=") => Err(format!(
                    "`{}` cannot be followed here; write the flows or groups themselves",
                    verb.escape_debug()
                )),
                _ => Ok(Self::Other),
            };
        };
        let is_strict = verb.ends_with("-flows") && words.iter().any(|word| word == "--strict");
        // OpenFlow would ignore the priority, and delete the flows of every priority.
        if *verb == "del-flows" && !is_strict && argument.contains("priority") {
            return Err("`priority` selects a flow only with --strict".into());
        }
        let argument = Some(argument).filter(|it| !it.is_empty()).or(default.map(Into::into));
        let argument = argument.ok_or_else(|| format!("`{verb}` needs a switch and its text"))?;
        let keyword = if is_strict { format!("{keyword}_strict") } else { keyword.into() };
        Ok(Self::Change { bridge, keyword, argument })
    }
}

fn is_program(word: &str) -> bool {
    word == "dpctl" || word.rsplit('/').next() == Some("ovs-ofctl")
}

/// Whether a line without a prompt is a command of Open vSwitch, as in a script.
pub fn starts(line: &str) -> bool {
    let is_launcher = |word: &&str| ["sudo", "sh"].contains(word) || word.starts_with('-');
    let mut words = line.split_whitespace().skip_while(is_launcher);
    words.next().is_some_and(|first| is_program(first) || first == "ovs-vsctl")
        && words.next().is_some_and(|it| !it.starts_with(['=', '<', '>', '!']))
}

/// Splits a command into words as a shell does. While it ends with a backslash or inside quotation
/// marks, it continues on the lines of `more`.
pub fn words<'a>(first: &str, more: impl Iterator<Item = &'a str>) -> Result<Vec<String>, String> {
    // Blogs make quotation marks curly.
    let straight = |line: &str| line.trim_end().replace(['“', '”'], "\"").replace(['‘', '’'], "'");
    let (mut text, mut more) = (straight(first), more.take(MAX_LINES));
    loop {
        if text.ends_with('\\') {
            text.pop();
        } else if let Some(words) = shlex::split(&text) {
            return Ok(words);
        } else {
            text.push(' ');
        }
        let next = more.next().ok_or("the command does not end; is a quotation mark missing?")?;
        // A shell prompts for the rest of a command with `>`.
        text += &straight(next.strip_prefix("> ").unwrap_or(next));
    }
}
