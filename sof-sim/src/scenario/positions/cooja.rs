//! Reads the motes and the radio's ranges from a simulation that Cooja saved: a `.csc` file.

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::{MAX_COORDINATE, Roll, Survey};
use crate::scenario::error::TableError;
use crate::scenario::value::Address;
use crate::topology::Point;

/// The elements that hold a mote's values, in the order of [`Values::mote`]. Since 2022, Cooja
/// writes the first three as attributes of an element `pos`.
const MOTE_KEYS: [&str; 4] = ["x", "y", "z", "id"];

/// The elements that hold the ranges of Cooja's unit disk model, in metres.
const RANGE_KEYS: [&str; 2] = ["transmitting_range", "interference_range"];

/// Bounds the memory for open elements. Cooja nests six deep.
const MAX_DEPTH: usize = 64;

#[derive(Default)]
struct Values {
    /// The names of the open elements, from the outermost.
    path: Vec<String>,
    mote: [Option<f64>; 4],
    ranges: [Option<f64>; 2],
    roll: Roll,
}

pub fn read(text: &str) -> Result<Survey, TableError> {
    let (mut reader, mut values) = (Reader::from_str(text), Values::default());
    reader.config_mut().expand_empty_elements = true;
    loop {
        let taken = match reader.read_event() {
            Ok(Event::Start(element)) => values.open(&element),
            Ok(Event::Text(content)) => values.take_text(&content),
            Ok(Event::End(_)) => values.close(),
            Ok(Event::Eof) if values.path.is_empty() => break,
            Ok(Event::Eof) => Err("the file is cut short".to_owned()),
            Ok(_) => Ok(()),
            Err(error) => Err(error.to_string()),
        };
        taken.map_err(|problem| {
            let before = text.bytes().take(reader.buffer_position() as usize);
            TableError::Row(1 + before.filter(|&byte| byte == b'\n').count() as u64, problem)
        })?;
    }
    let [range, interference] = values.ranges.map(|range| range.filter(|&it| it > 0.0));
    Ok(Survey { motes: values.roll.motes, range, interference })
}

impl Values {
    /// The open elements inside the simulation. Plugins, outside it, have elements `mote` too.
    fn inner_path(&self) -> Vec<&str> {
        let is_simulation = self.path.get(1).is_some_and(|name| name == "simulation");
        self.path.iter().skip(2).filter(|_| is_simulation).map(String::as_str).collect()
    }

    fn open(&mut self, element: &BytesStart<'_>) -> Result<(), String> {
        self.path.push(element.name().as_ref().to_owned());
        if self.path[0] != "simconf" || self.path.len() > MAX_DEPTH {
            return Err("this XML is not a simulation of Cooja".to_owned());
        }
        if matches!(self.inner_path()[..], [.., "mote", "interface_config", "pos"]) {
            for (key, value) in MOTE_KEYS.iter().zip(&mut self.mote).take(3) {
                if let Some(it) = element.try_get_attribute(key).map_err(|it| it.to_string())? {
                    *value = Some(number(&it.value)?);
                }
            }
        }
        Ok(())
    }

    fn take_text(&mut self, text: &str) -> Result<(), String> {
        let among = |keys: &[&str], key| keys.iter().position(|&it| it == key);
        let value = match self.inner_path()[..] {
            [.., "mote", "interface_config", key] => among(&MOTE_KEYS, key).map(|at| (true, at)),
            ["radiomedium", key] => among(&RANGE_KEYS, key).map(|at| (false, at)),
            _ => None,
        };
        match value {
            Some((true, at)) => self.mote[at] = Some(number(text)?),
            Some((false, at)) => self.ranges[at] = Some(number(text)?),
            None => {}
        }
        Ok(())
    }

    fn close(&mut self) -> Result<(), String> {
        if matches!(self.inner_path()[..], ["mote"] | ["motetype", "mote"]) {
            let [Some(x), Some(y), z, id] = std::mem::take(&mut self.mote) else {
                return Err("the mote that ends here has no position".to_owned());
            };
            let address = |id| Address::new(id).ok_or(format!("{id} is not {}", Address::EXPECTED));
            let position = Point { x, y, z: z.unwrap_or_default() };
            self.roll.add(id.map(address).transpose()?, "", position)?;
        }
        self.path.pop();
        Ok(())
    }
}

fn number(text: &str) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|it: &f64| it.abs() <= MAX_COORDINATE);
    number.ok_or_else(|| format!("`{:.40}` is not a number up to {MAX_COORDINATE}", text.trim()))
}
