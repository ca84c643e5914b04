//! Finds the elements of a JSON array too large for memory, or of a sequence of objects. The
//! elements are validated later, when they are parsed.

use crate::io::format::framer::{BOM, Cutter, count_lines};

/// Finds the end of each element of a JSON array.
/// The separator before an element is skipped later, by `lead_in`.
#[derive(Default)]
pub struct ArrayCutter {
    /// Whether to count records rather than lines, because several records share a line.
    pub by_row: bool,
    /// Tests whether a byte starts a two-byte character in Shift JIS, GBK or Big5. The second byte
    /// must be skipped, because it may equal a backslash or a bracket.
    pub starts_pair: Option<fn(u8) -> bool>,
    /// Whether the input is a sequence of objects, with no array around them.
    is_sequence: bool,
    /// How many brackets and braces are open, including the outer array's.
    depth: usize,
    in_string: bool,
    /// Whether to skip the next byte, because it is escaped or is the second byte of a character.
    skips_next: bool,
    /// Whether the scan is inside an element that is not an object, such as a string or a number.
    in_stray: bool,
}

fn is_filler(byte: u8) -> bool {
    byte.is_ascii_whitespace() || b",[]".contains(&byte) || BOM.contains(&byte)
}

impl Cutter for ArrayCutter {
    fn cut(&mut self, bytes: &[u8]) -> Option<usize> {
        let mut at = 0;
        while at < bytes.len() {
            if std::mem::take(&mut self.skips_next) {
                at += 1;
                continue;
            }
            if self.in_string && self.starts_pair.is_none() {
                at += memchr::memchr2(b'"', b'\\', &bytes[at..])?;
            }
            let byte = bytes[at];
            let outside = self.depth <= 1 && !self.in_string;
            if outside
                && self.in_stray
                && (matches!(byte, b',' | b']' | b'{') || byte.is_ascii_whitespace())
            {
                self.in_stray = false;
                return Some(at);
            }
            at += 1;
            match byte {
                _ if self.in_string && self.starts_pair.is_some_and(|starts| starts(byte)) => {
                    self.skips_next = true
                }
                b'\\' if self.in_string => self.skips_next = true,
                b'"' => self.in_string = !self.in_string,
                b'{' => self.depth = self.depth.max(1) + 1,
                b'[' => self.depth += 1,
                b'}' | b']' => self.depth = self.depth.saturating_sub(1),
                _ => {}
            }
            let closed = !outside && self.depth == 1 && matches!(byte, b'}' | b']');
            if closed {
                self.in_stray = false;
                return Some(at);
            }
            self.in_stray |= outside && !is_filler(byte);
        }
        None
    }

    fn finish(&mut self, _: u64) -> Result<bool, String> {
        match self.depth {
            0 | 1 if self.is_sequence && !self.in_string => Ok(self.in_stray),
            _ if self.is_sequence => Err("the JSON object is cut off; fetch the file again".into()),
            0 => Ok(self.in_stray),
            _ => Err("the JSON array is cut off; fetch the file again".into()),
        }
    }

    /// Skips the separators before an element. An element that is an empty list looks like
    /// separators alone, so its closing bracket stands for it.
    fn lead_in(&self, bytes: &[u8]) -> Option<(usize, u64)> {
        let start =
            bytes.iter().position(|&byte| !is_filler(byte)).or(bytes.len().checked_sub(1))?;
        let nested = bytes.last() == Some(&b']') && bytes[start] == b'{';
        let start =
            if nested { memchr::memrchr(b'[', &bytes[..start]).unwrap_or(start) } else { start };
        Some((start, if self.by_row { 0 } else { count_lines(&bytes[..start]) }))
    }

    fn lines(&self, bytes: &[u8]) -> u64 {
        if self.by_row { 1 } else { count_lines(bytes) }
    }
}

impl ArrayCutter {
    pub fn new(by_row: bool, is_sequence: bool, starts_pair: Option<fn(u8) -> bool>) -> Self {
        Self { by_row, is_sequence, starts_pair, ..Self::default() }
    }
}
