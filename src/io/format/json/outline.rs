//! Skims the first object or list of a file, however large, to tell how the file holds its records.
//! It checks nothing: records are checked when they are parsed.

use std::io::{self, BufRead};
use std::ops::Range;

/// The most members of one object that are recorded, which bounds the memory for a huge object.
const MAX_MEMBERS: usize = 1000;
const MAX_NAME: usize = 256;

#[derive(Debug, Default, PartialEq)]
pub struct Outline {
    /// The names of the object's members, still escaped.
    pub names: Vec<String>,
    /// The members whose values are lists of objects.
    pub lists: Vec<Member>,
    /// For each member that is a list or an object, the number of commas between its own elements.
    pub commas: Vec<u64>,
    /// Whether a string directly inside a member's list or object contains a space.
    pub has_prose: bool,
    pub has_line_breaks: bool,
    pub sequel: Sequel,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    pub name: String,
    /// The list's byte range in the file, including both brackets.
    pub bytes: Range<u64>,
    /// The line of the list's `[`, counted from 0.
    pub line: u64,
}

/// What follows the first top-level object or list of a JSON file.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Sequel {
    #[default]
    Nothing,
    /// Another object or a comma follows on the same line.
    OnItsLine,
    List,
    Other,
}

#[derive(Default)]
struct Skimmer {
    outline: Outline,
    offset: u64,
    line: u64,
    depth: usize,
    in_string: bool,
    is_escaped: bool,
    /// The last string read at the object's top level. It is a member's name if a colon follows.
    string: Vec<u8>,
    /// The member list that is being read, and the first character inside it, once seen.
    list: Option<(Member, Option<u8>)>,
    /// The line on which the object ended.
    end_line: Option<u64>,
}

/// Summarises the first JSON object or list in `stream`. Returns `None` if that is truncated.
pub fn outline(mut stream: impl BufRead) -> io::Result<Option<Outline>> {
    let mut skimmer = Skimmer::default();
    while let bytes @ [_, ..] = stream.fill_buf()? {
        if !bytes.iter().all(|&byte| skimmer.step(byte)) {
            break;
        }
        let length = bytes.len();
        stream.consume(length);
    }
    Ok(skimmer.end_line.map(|_| skimmer.outline))
}

impl Skimmer {
    /// Processes one byte, and returns whether to keep reading.
    fn step(&mut self, byte: u8) -> bool {
        self.offset += 1;
        self.line += u64::from(byte == b'\n');
        if self.in_string {
            let is_escaped = std::mem::take(&mut self.is_escaped);
            self.is_escaped = !is_escaped && byte == b'\\';
            self.in_string = is_escaped || byte != b'"';
            if self.in_string && self.depth == 1 && self.string.len() < MAX_NAME {
                self.string.push(byte);
            }
            self.outline.has_prose |= self.depth == 2 && byte == b' ';
            return byte != b'\n';
        }
        match self.end_line {
            _ if byte.is_ascii_whitespace() => {
                self.outline.has_line_breaks |= self.depth > 0 && byte == b'\n'
            }
            Some(line) => {
                let is_on_line = line == self.line && b"{,".contains(&byte);
                self.outline.sequel = match byte {
                    _ if is_on_line => Sequel::OnItsLine,
                    b'[' => Sequel::List,
                    _ => Sequel::Other,
                };
                return false;
            }
            None => self.mark(byte),
        }
        true
    }

    /// Processes a byte that is outside any string and is not white space.
    fn mark(&mut self, byte: u8) {
        if let Some((_, first @ None)) = &mut self.list {
            *first = Some(byte);
        }
        let Outline { names, lists, commas, .. } = &mut self.outline;
        match (byte, self.depth, commas.len()) {
            (b'[' | b'{', 1, ..MAX_MEMBERS) => commas.push(0),
            (b',', 2, count @ 1..) => commas[count - 1] += 1,
            _ => {}
        }
        match (byte, self.depth) {
            (b'"', _) => {
                self.in_string = true;
                self.string.clear();
            }
            (b':', 1) if names.len() < MAX_MEMBERS => {
                names.push(String::from_utf8_lossy(&self.string).into())
            }
            (b'[', 1) if names.len() < MAX_MEMBERS => {
                let (name, bytes) = (names.last().cloned().unwrap_or_default(), self.offset - 1..0);
                self.list = Some((Member { name, bytes, line: self.line }, None));
            }
            (b']', 2) => {
                if let Some((list, Some(b'{'))) = self.list.take() {
                    lists.push(Member { bytes: list.bytes.start..self.offset, ..list });
                }
            }
            (b'}' | b']', 1) => self.end_line = Some(self.line),
            _ => {}
        }
        match byte {
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
    }
}
