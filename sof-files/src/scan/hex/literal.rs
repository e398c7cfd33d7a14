//! Finds the bytes in a line's string literals, as Python prints them: `b'\x04\x02\x00\nhi'`.

use super::read_digits;

/// The bytes of all literals in one line.
pub struct Literals {
    pub bytes: Vec<u8>,
    /// Whether the line has nothing else, so that the next line may continue the bytes.
    pub stand_alone: bool,
    /// Whether they are C strings with only `\x` escapes and separators, which are also hex text.
    pub are_hex_text: bool,
}

/// Returns `None` if no literal before the line's comment holds bytes.
pub fn find(line: &str) -> Result<Option<Literals>, String> {
    let mut found = Literals { bytes: Vec::new(), stand_alone: true, are_hex_text: true };
    let is_glue = |text: &str| text.chars().all(|it| it.is_whitespace() || "()+\\".contains(it));
    // Looking for the end of a string that has none reads the whole line, so do that only a few times.
    let (mut rest, mut tries_left) = (line, 4);
    while let Some((before, quoted)) = rest.find(['\'', '"']).map(|at| rest.split_at(at)) {
        let opens_comment = |word: &str| ["#", "//", "/*"].iter().any(|it| word.starts_with(it));
        if before.split_whitespace().any(opens_comment) {
            break;
        }
        let stem = before.trim_end_matches(char::is_alphanumeric);
        let is_bytes = before[stem.len()..].eq_ignore_ascii_case("b");
        let is_apostrophe = !is_bytes && stem.len() < before.len();
        let body = if is_apostrophe { None } else { body(quoted) };
        tries_left -= usize::from(body.is_none() && !is_apostrophe);
        if tries_left == 0 {
            break;
        }
        found.stand_alone &= is_glue(stem);
        // A log in JSON or a message in quotes may have a literal inside.
        let Some(body) = body.filter(|it| is_bytes || !it.contains("b'\\")) else {
            if is_bytes && quoted.contains('\\') {
                return Err("the string of bytes is cut short".into());
            }
            (rest, found.stand_alone) = (&quoted[1..], false);
            continue;
        };
        let is_hex = is_bytes && body.len() >= 10 || before.ends_with("fromhex(");
        if let Some(bytes) = is_hex.then(|| read_digits(&body.replace(' ', ""))).flatten() {
            found.bytes.extend(bytes);
            found.are_hex_text = false;
        } else if body.contains("\\x") || is_bytes && found.stand_alone {
            found.bytes.extend(unescape(body)?);
            found.are_hex_text &= !is_bytes && is_hex_text(body);
        }
        rest = &quoted[body.len() + 2..];
    }
    found.stand_alone &= is_glue(rest);
    Ok(Some(found).filter(|it| !it.bytes.is_empty()))
}

/// What stands between the quotation mark that starts `quoted` and the one that closes it.
fn body(quoted: &str) -> Option<&str> {
    let mut bytes = quoted.bytes().enumerate();
    let (_, mark) = bytes.next()?;
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'\\' => _ = bytes.next(),
            _ if byte == mark => return Some(&quoted[1..at]),
            _ => {}
        }
    }
    None
}

fn is_hex_text(body: &str) -> bool {
    body.split("\\x").all(|piece| {
        let digits = piece.trim_end_matches([' ', ',', ':']);
        digits.len() <= 2 && digits.bytes().all(|byte| byte.is_ascii_hexdigit())
    })
}

fn unescape(body: &str) -> Result<Vec<u8>, String> {
    // A literal that was itself printed as a string has every backslash doubled.
    let is_doubled = body.contains(r"\\x") && !body.replace(r"\\", "").contains(r"\x");
    let body = if is_doubled { body.replace(r"\\", r"\") } else { body.into() };
    let (mut rest, mut bytes) = (body.as_str(), Vec::new());
    while let Some(letter) = rest.chars().next() {
        let (byte, length) = match letter {
            '\\' => escape(&rest[1..]).map(|(byte, length)| (byte, 1 + length)),
            '\u{a0}' => Some((b' ', letter.len_utf8())),
            _ => letter.is_ascii().then_some((letter as u8, 1)),
        }
        .ok_or_else(|| format!("{} does not start with a byte", super::quoted(rest)))?;
        bytes.push(byte);
        rest = &rest[length..];
    }
    Ok(bytes)
}

/// Reads what follows a backslash. Returns the byte, and the length of its spelling.
fn escape(text: &str) -> Option<(u8, usize)> {
    let number = |digits: &str, radix, most| {
        let length = digits.chars().take(most).take_while(|digit| digit.is_digit(radix)).count();
        Some((u8::from_str_radix(&digits[..length], radix).ok()?, length))
    };
    match text.bytes().next()? {
        b'x' => number(&text[1..], 16, 2).map(|(byte, length)| (byte, 1 + length)),
        b'0'..=b'7' => number(text, 8, 3),
        letter => {
            let at = br#"abtnvfr\'""#.iter().position(|&known| known == letter)?;
            Some((b"\x07\x08\t\n\x0b\x0c\r\\'\""[at], 1))
        }
    }
}
