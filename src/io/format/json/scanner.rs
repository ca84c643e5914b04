//! Checks JSON and finds where its values end, without building or unescaping anything.
//!
//! It also accepts what Python writes: `NaN`, `Infinity` and half a surrogate pair.

use crate::simd::Simd;
use crate::simd::backend::with_backend;
use crate::simd::block::{BLOCK, Bytes, Escapes};

pub const MAX_DEPTH: usize = 128;

/// A JSON syntax error: its byte offset and its description.
#[derive(Debug, PartialEq)]
pub struct Fault(pub usize, pub &'static str);

const TORN: &str = "it ends too soon";

pub struct Scanner<'a> {
    text: &'a str,
    at: usize,
    simd: Simd,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str, simd: Simd) -> Self {
        Self { text, at: 0, simd }
    }

    /// The next byte that is not white space.
    #[inline]
    pub fn peek(&mut self) -> Option<u8> {
        loop {
            match self.text.as_bytes().get(self.at) {
                Some(b' ' | b'\n' | b'\r' | b'\t') => self.at += 1,
                byte => return byte.copied(),
            }
        }
    }

    pub fn fault(&mut self, what: &'static str) -> Fault {
        let what = if self.peek().is_none() { TORN } else { what };
        Fault(self.at, what)
    }

    pub fn end(&mut self) -> Result<(), Fault> {
        self.peek().map_or(Ok(()), |_| Err(self.fault("something follows the value")))
    }

    #[inline]
    fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    /// Moves to the next element or member and returns `true`, or consumes the bracket `close` and
    /// returns `false`. `index` is the number of elements read so far.
    #[inline]
    pub fn more(&mut self, index: usize, close: u8) -> Result<bool, Fault> {
        self.at += usize::from(index == 0);
        match self.eat(close) {
            true => Ok(false),
            false if index == 0 || self.eat(b',') => Ok(true),
            false => Err(self.fault("a comma is missing")),
        }
    }

    /// Consumes a member's name and colon, and returns the name without its quotes, still escaped.
    #[inline]
    pub fn name(&mut self) -> Result<&'a str, Fault> {
        if self.peek() != Some(b'"') {
            return Err(self.fault("a name in double quotes is expected"));
        }
        let start = self.at + 1;
        self.string()?;
        let name = &self.text[start..self.at - 1];
        if self.eat(b':') { Ok(name) } else { Err(self.fault("a colon is missing")) }
    }

    /// Consumes a value that is nested `depth` deep, and returns its JSON text.
    #[inline]
    pub fn value(&mut self, depth: usize) -> Result<&'a str, Fault> {
        let (first, start) = (self.peek(), self.at);
        match first {
            Some(b'"') => self.string()?,
            Some(open @ (b'{' | b'[')) => self.container(open, depth)?,
            _ => self.scalar()?,
        }
        Ok(&self.text[start..self.at])
    }

    fn container(&mut self, open: u8, depth: usize) -> Result<(), Fault> {
        if depth == MAX_DEPTH {
            return Err(Fault(self.at, "its nesting is deeper than the limit of 128"));
        }
        let mut index = 0;
        while self.more(index, if open == b'{' { b'}' } else { b']' })? {
            if open == b'{' {
                self.name()?;
            }
            self.value(depth + 1)?;
            index += 1;
        }
        Ok(())
    }

    fn scalar(&mut self) -> Result<(), Fault> {
        const WORDS: [&str; 6] = ["null", "true", "false", "NaN", "Infinity", "-Infinity"];
        let rest = &self.text[self.at..];
        let word = || WORDS.iter().find(|word| rest.starts_with(**word)).map(|word| word.len());
        let length = number_length(rest.as_bytes()).or_else(word);
        self.at += length.ok_or_else(|| self.fault("a value is expected"))?;
        Ok(())
    }

    #[inline]
    fn string(&mut self) -> Result<(), Fault> {
        let bytes = self.text.as_bytes();
        self.at = with_backend!(self.simd, |backend| string_end(backend, bytes, self.at + 1))?;
        Ok(())
    }
}

fn number_length(bytes: &[u8]) -> Option<usize> {
    let digits = |at: usize| {
        let count = bytes[at..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then_some(at + count)
    };
    let start = usize::from(bytes.first() == Some(&b'-'));
    let mut at = if bytes.get(start) == Some(&b'0') { start + 1 } else { digits(start)? };
    if bytes.get(at) == Some(&b'.') {
        at = digits(at + 1)?;
    }
    if let Some(b'e' | b'E') = bytes.get(at) {
        at = digits(at + 1 + usize::from(matches!(bytes.get(at + 1), Some(b'+' | b'-'))))?;
    }
    Some(at)
}

/// Validates a JSON string whose content begins at `start`.
/// Returns the offset after its closing quote.
#[inline(always)]
fn string_end(backend: impl Bytes, bytes: &[u8], mut start: usize) -> Result<usize, Fault> {
    let mut escapes = Escapes::default();
    while start < bytes.len() {
        let block = backend.load(&bytes[start..]);
        let (quotes, backslashes) = (backend.equal(block, b'"'), backend.equal(block, b'\\'));
        let escaped = escapes.next(backslashes);
        let usual = quotes | backslashes | backend.equal(block, b'n') | backend.equal(block, b't');
        // The zeros that pad the last block count as control characters.
        let mut events = quotes & !escaped | backend.control(block) | escaped & !usual;
        while events != 0 {
            let at = start + events.trailing_zeros() as usize;
            match bytes.get(at..).unwrap_or_default() {
                [b'"', ..] => return Ok(at + 1),
                [] | [b'\n'] | [b'\r', b'\n'] => return Err(Fault(at, TORN)),
                [..0x20, ..] => return Err(Fault(at, "a string holds a control character")),
                [b'r' | b'/' | b'b' | b'f', ..] => {}
                &[b'u', a, b, c, d, ..]
                    if [a, b, c, d]
                        .iter()
                        .fold(true, |all, &digit| all & HEX[usize::from(digit)]) => {}
                _ => return Err(Fault(at, "a string holds an unknown escape")),
            }
            events &= events - 1;
        }
        start += BLOCK;
    }
    Err(Fault(bytes.len(), TORN))
}

static HEX: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0u8);
    while byte < 128 {
        table[byte as usize] = byte.is_ascii_hexdigit();
        byte += 1;
    }
    table
};
