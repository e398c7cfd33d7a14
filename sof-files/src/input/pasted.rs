//! Undoes what a terminal or a web page adds to text that is copied from it.

/// Spaces that pages use for layout: no-break, en, em, figure, thin, narrow and ideographic.
const TYPOGRAPHIC_SPACES: [char; 7] =
    ['\u{a0}', '\u{2002}', '\u{2003}', '\u{2007}', '\u{2009}', '\u{202f}', '\u{3000}'];

/// Characters without width: the zero-width space, the marks of direction and the word joiner.
const INVISIBLE: [char; 4] = ['\u{200b}', '\u{200e}', '\u{200f}', '\u{2060}'];

/// Removes the ANSI escape sequences that set a colour or clear the rest of the line.
pub fn without_colours(line: &str) -> String {
    const OPENING: &str = "\x1b[";
    let mut pieces = line.split(OPENING);
    let mut text = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let command = piece.trim_start_matches(|letter| matches!(letter, '0'..='9' | ';'));
        text.extend(command.strip_prefix(['m', 'K']).map_or([OPENING, piece], |rest| ["", rest]));
    }
    text
}

/// Empties a line that is a Markdown code fence. In other lines, outside quotation marks, makes
/// typographic spaces plain and removes invisible characters.
pub fn without_markup(line: String) -> String {
    let line = if line.is_ascii() { line } else { with_plain_spaces(&line) };
    if is_fence(&line) { String::new() } else { line }
}

/// Whether `line` is three or more backticks or tildes, and perhaps the name of a language.
fn is_fence(line: &str) -> bool {
    let line = line.trim_start();
    let is_in_name = |letter: char| letter.is_ascii_alphanumeric() || "+-_".contains(letter);
    (line.starts_with("```") || line.starts_with("~~~"))
        && line.trim_start_matches(['`', '~']).trim().chars().all(is_in_name)
}

fn with_plain_spaces(line: &str) -> String {
    // Where something else separates a line's values, the space in `1 000` separates thousands. It
    // stays, so that the number is refused and not read as two.
    let has_separators = line.trim().contains([' ', '\t', ',', ';']);
    let groups_digits = |before: &str, after: &str| {
        let group = after.bytes().take(4).take_while(u8::is_ascii_digit).count();
        has_separators && group == 3 && before.ends_with(|letter: char| letter.is_ascii_digit())
    };
    let (mut text, mut quote) = (String::with_capacity(line.len()), None);
    for (at, letter) in line.char_indices() {
        let (before, after) = (&line[..at], &line[at + letter.len_utf8()..]);
        match quote {
            Some(mark) if letter == mark && !before.ends_with('\\') => quote = None,
            Some(_) => {}
            None if letter == '"' || letter == '\'' => quote = Some(letter),
            None if INVISIBLE.contains(&letter) => continue,
            None if TYPOGRAPHIC_SPACES.contains(&letter) && !groups_digits(before, after) => {
                text.push(' ');
                continue;
            }
            None => {}
        }
        text.push(letter);
    }
    text
}

/// What was typed after the prompt of a shell, Mininet or Python, or `None` if `line` starts with
/// no prompt. A lone `#` does not count as one, since it also starts a comment.
#[cfg(feature = "flows")]
pub fn after_prompt(line: &str) -> Option<&str> {
    const NAMED: [&str; 6] = ["mininet>", "mininet-wifi>", "containernet>", ">>>", "❯", "➜"];

    let line = line.trim_start();
    if let Some(typed) = NAMED.iter().find_map(|prompt| line.strip_prefix(prompt)) {
        return Some(typed);
    }
    let (head, rest) = line.split_at(line.find(['$', '#', '%', '>'])?);
    let (mark, typed) = rest.split_at(1);
    let stands_alone = typed.chars().next().is_none_or(char::is_whitespace);
    // As in `user@host:~` or `[user@host folder]`, and unlike the attribute `u8@0`.
    let names_host = head.split_once('@').is_some_and(|(_, host)| {
        host.starts_with(char::is_alphabetic) || host.contains([':', ']'])
    });
    let names_shell = head.ends_with(['~', '/']) || head.contains("sh-") && !head.contains(' ');
    let is_prompt = match mark {
        _ if head.contains(['=', ',', '<', '"', '\'']) => false,
        ">" => head.starts_with("PS ") && head.contains(['\\', '/']) || names_host,
        "#" => !head.ends_with(' ') && (names_host || names_shell) || head.trim_end() == "/",
        _ => names_host || stands_alone && (names_shell || head.split(' ').count() == 1),
    };
    is_prompt.then_some(typed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pages_spaces_and_fences_go_and_quoted_text_stays() {
        for (pasted, plain) in [
            ("```", ""),
            ("\u{a0}````toml ", ""),
            ("~~~ c++", ""),
            ("```a = 1```", "```a = 1```"),
            ("\u{200b}a\u{a0}=\u{202f}1", "a = 1"),
            ("a\u{a0}\"b\\\"\u{a0}c\"\u{a0}'\u{200b}'", "a \"b\\\"\u{a0}c\" '\u{200b}'"),
            ("1\u{a0}100\u{a0}2", "1 100 2"),
            ("1\u{a0}100;2\u{a0}1000", "1\u{a0}100;2 1000"),
        ] {
            assert_eq!(without_markup(pasted.into()), plain);
        }
    }

    #[test]
    #[cfg(feature = "flows")]
    fn prompts_are_told_from_flows_and_comments() {
        let prompts = "$|%|ann@lab:~$|root@3f2a:/tmp#|[root@lab my files]#|(venv) ann@lab:~/a b$|\
                       ann@mac ~ %|bash-5.1#|/ #|lab:~$|mininet>|>>>|PS C:\\lab>";
        for prompt in prompts.split('|') {
            assert_eq!(after_prompt(&format!("{prompt} ls")), Some(" ls"), "{prompt}");
        }
        for line in ["# a@b:~$ ls", "u8@0> 1", "heat> 1", "attribute a u8@0# b", "ip # 5% or $ 1"] {
            assert_eq!(after_prompt(line), None, "{line}");
        }
    }
}
