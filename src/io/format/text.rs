//! The bytes of one record as text, for all the formats that are text.

use encoding_rs::Encoding;

use crate::setting::ENCODING;

/// Takes a record for UTF-8 if it is that, and otherwise for the encoding that the user named.
pub struct TextDecoder {
    named: Option<&'static Encoding>,
    /// The file is known not to be UTF-8, so a record that could be read as that is so by chance.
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
}
