//! Decodes the bytes of one record to UTF-8, for all the text formats.

use std::ops::Range;

use encoding_rs::Encoding;

use super::edit::spliced;
use crate::setting::ENCODING;

/// Decodes a record as UTF-8 if it is valid, and otherwise in the encoding that the user named.
pub struct TextDecoder {
    named: Option<&'static Encoding>,
    /// Whether the file is known not to be UTF-8. If so, the named encoding is used even for a
    /// record that happens to be valid UTF-8.
    pub is_certain: bool,
    decoded: String,
}

impl TextDecoder {
    pub fn new(named: Option<&'static Encoding>) -> Self {
        Self { named, is_certain: false, decoded: String::new() }
    }

    #[inline]
    pub fn decode<'a>(&'a mut self, bytes: &'a [u8]) -> Result<&'a str, String> {
        let encoding = match (simdutf8::compat::from_utf8(bytes), self.named) {
            (Ok(_), Some(encoding)) if self.is_certain => encoding,
            (Ok(text), _) => return Ok(text),
            (Err(_), Some(encoding)) => encoding,
            (Err(fault), None) => {
                let at = fault.valid_up_to() + 1;
                return Err(format!(
                    "byte {at} is not UTF-8; name the text's encoding, as in \
                     {ENCODING}=windows-1252"
                ));
            }
        };
        let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
        let neither =
            || format!("the text is neither UTF-8 nor {}; check {ENCODING}", encoding.name());
        self.decoded = text.ok_or_else(neither)?.into();
        Ok(&self.decoded)
    }

    /// Calls `find` with the decoded text, and applies the replacements that it returns to the
    /// original `bytes`. All other bytes are unchanged.
    pub fn splice(
        &mut self,
        bytes: &[u8],
        find: impl FnOnce(&str) -> Option<Vec<(Range<usize>, String)>>,
    ) -> Option<Vec<u8>> {
        let named = self.named;
        let text = self.decode(bytes).ok()?;
        let splices = find(text)?;
        let Some(encoding) = named.filter(|_| text.as_ptr() != bytes.as_ptr()) else {
            return spliced(bytes, splices);
        };
        // Some encodings have several byte sequences for one character, so re-encoding the whole
        // text could change it. Map the offsets back to the original bytes instead.
        let (mut decoder, mut read, mut decoded) =
            (encoding.new_decoder_without_bom_handling(), 0, 0);
        let mut stored = |offset: usize| {
            while decoded < offset {
                decoded += decoder.decode_to_utf8(bytes.get(read..=read)?, &mut [0; 16], false).2;
                read += 1;
            }
            Some(read)
        };
        let encoded = splices.iter().map(|(range, with)| {
            let (with, _, is_unwritable) = encoding.encode(with);
            (!is_unwritable).then_some((stored(range.start)?..stored(range.end)?, with))
        });
        spliced(bytes, encoded.collect::<Option<Vec<_>>>()?)
    }
}
