//! Packs several values into one byte string that sorts as the tuple of those values does.

use std::ops::Deref;

use super::text;

#[derive(Default)]
pub struct Packer(Vec<u8>);

impl Packer {
    pub fn start(&mut self) -> &mut Self {
        self.0.clear();
        self
    }

    /// Appends `text` with one added to each byte, and then a zero as terminator. UTF-8 never uses
    /// 0xff, so no other byte becomes zero.
    pub fn text(&mut self, text: impl AsRef<[u8]>) -> &mut Self {
        self.0.extend(text.as_ref().iter().map(|byte| byte.wrapping_add(1)));
        self.0.push(0);
        self
    }

    pub fn word(&mut self, word: u64) -> &mut Self {
        self.bytes(&word.to_be_bytes())
    }

    /// Appends `bytes` with no length or terminator.
    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.extend_from_slice(bytes);
        self
    }
}

impl Deref for Packer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

/// Reads back the values that a [`Packer`] wrote. It holds the bytes not yet read.
pub struct Unpacker<'a>(pub &'a [u8]);

impl Unpacker<'_> {
    pub fn text<'b>(&mut self, buffer: &'b mut Vec<u8>) -> &'b str {
        let length = memchr::memchr(0, self.0).unwrap_or(self.0.len());
        buffer.clear();
        buffer.extend(self.0[..length].iter().map(|byte| byte - 1));
        self.0 = self.0.get(length + 1..).unwrap_or_default();
        text(buffer)
    }

    pub fn word(&mut self) -> u64 {
        let (word, rest) = self.0.split_first_chunk().unwrap_or((&[0; 8], &[]));
        self.0 = rest;
        u64::from_be_bytes(*word)
    }
}
