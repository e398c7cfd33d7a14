//! The units of length in which a table may give its coordinates.

/// Each unit's length in metres, with its spellings.
const LENGTHS: [(f64, &str); 8] = [
    (1.0, "m metre metres meter meters"),
    (0.001, "mm millimetre millimetres millimeter millimeters"),
    (0.01, "cm centimetre centimetres centimeter centimeters"),
    (0.1, "dm decimetre decimetres decimeter decimeters"),
    (1000.0, "km kilometre kilometres kilometer kilometers"),
    (0.0254, "in inch inches"),
    (0.3048, "ft foot feet"),
    (0.9144, "yd yard yards"),
];

/// The words that show coordinates to be angles.
const GEOGRAPHIC: &str = "lat latitude lon lng longitude deg degree degrees";

/// The runs of letters and digits in `text`, in lower case.
pub fn words(text: &str) -> impl Iterator<Item = String> {
    let words = text.split(|letter: char| !letter.is_alphanumeric());
    words.filter(|word| !word.is_empty()).map(str::to_lowercase)
}

/// The metres in the unit that `text` names, perhaps in brackets.
pub fn metres(text: &str) -> Option<f64> {
    let name = text.trim_matches(['(', ')', '[', ']', ' ', '.']);
    let is_spelled = |names: &str| names.split(' ').any(|it| it.eq_ignore_ascii_case(name));
    LENGTHS.iter().find(|(_, names)| is_spelled(names)).map(|&(metres, _)| metres)
}

/// The metres in the unit of a heading such as `X (cm)`, `x_ft` or `x in feet`.
pub fn of_heading(heading: &str) -> Option<f64> {
    let words: Vec<_> = words(heading).skip(1).collect();
    let is_preposition = |&(at, word): &(usize, &String)| word == "in" && at + 1 < words.len();
    words.iter().enumerate().filter(|it| !is_preposition(it)).find_map(|(_, word)| metres(word))
}

/// The unit other than the metre that a title names, as `Positions in feet` does.
pub fn of_title(title: &str) -> Option<String> {
    let words: Vec<_> = words(title).collect();
    let introduces = |word: &String| ["in", "unit", "units"].contains(&word.as_str());
    let is_other = |word: &String| word != "in" && metres(word).is_some_and(|it| it != 1.0);
    words.windows(2).find(|it| introduces(&it[0]) && is_other(&it[1])).map(|it| it[1].clone())
}

/// Splits a cell such as `30 ft` into its number and the metres in its unit.
pub fn split(cell: &str) -> (&str, Option<f64>) {
    let number = cell.trim_end_matches(char::is_alphabetic);
    metres(&cell[number.len()..]).map_or((cell, None), |metres| (number.trim_end(), Some(metres)))
}

pub fn is_geographic(text: &str) -> bool {
    words(text).any(|word| GEOGRAPHIC.split(' ').any(|it| it == word))
}
