//! Finds where the records of a web archive end, and splits one into its headers and its body.

use crate::io::format::framer::{Cutter, count_lines};
use crate::io::record::names::position_of;

type Headers<'a> = Vec<(&'a str, &'a str)>;

fn header(line: &[u8]) -> Option<(&str, &str)> {
    str::from_utf8(line).ok()?.split_once(':').map(|(name, value)| (name.trim(), value.trim()))
}

pub fn named<'a>(headers: &Headers<'a>, name: &str) -> Option<&'a str> {
    position_of(headers.iter().map(|header| header.0), name).map(|at| headers[at].1)
}

/// Returns a WARC record's headers and body, or `None` if it is incomplete or has bytes other than
/// white space after its body.
pub fn split(record: &[u8]) -> Option<(Headers<'_>, &[u8])> {
    let (mut headers, mut start) = (Vec::new(), 0);
    for line in record.split_inclusive(|&byte| byte == b'\n') {
        start += line.len();
        if line.trim_ascii().is_empty() {
            break;
        }
        headers.extend(header(line));
    }
    let (body, after) =
        record[start..].split_at_checked(named(&headers, "Content-Length")?.parse().ok()?)?;
    (record.starts_with(b"WARC/") && after.trim_ascii().is_empty()).then_some((headers, body))
}

/// Returns `record` with its body `old`, a subslice of it, replaced by `new`. Updates
/// `Content-Length`, and drops the digest headers, which would now be wrong.
pub fn with_body(record: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let (head, rest) = record.split_at(old.as_ptr().addr() - record.as_ptr().addr());
    let mut written = Vec::new();
    for line in head.split_inclusive(|&byte| byte == b'\n') {
        match header(line).map(|(name, _)| (name, name.to_ascii_lowercase())) {
            Some((name, lower)) if lower == "content-length" => {
                written.extend(format!("{name}: {}", new.len()).bytes());
                written.extend(&line[line.trim_ascii_end().len()..]);
            }
            Some((_, lower)) if lower == "warc-block-digest" || lower == "warc-payload-digest" => {}
            _ => written.extend(line),
        }
    }
    [&written, new, &rest[old.len()..]].concat()
}

/// Finds the end of each WARC record, which is after the line breaks that follow its body.
#[derive(Default)]
pub struct WarcCutter {
    /// The first 64 bytes of the current header line, which are enough to parse `Content-Length`.
    line: Vec<u8>,
    is_past_headers: bool,
    body_left: u64,
}

impl Cutter for WarcCutter {
    fn cut(&mut self, bytes: &[u8]) -> Option<usize> {
        let mut at = 0;
        while !self.is_past_headers {
            let end = memchr::memchr(b'\n', &bytes[at..]).map(|length| at + length);
            let room = 64 - self.line.len();
            self.line.extend(bytes[at..end.unwrap_or(bytes.len())].iter().take(room));
            at = end? + 1;
            if let Some((name, length)) = header(&self.line)
                && name.eq_ignore_ascii_case("Content-Length")
            {
                self.body_left = length.parse().unwrap_or(0);
            }
            self.is_past_headers = self.line.trim_ascii().is_empty();
            self.line.clear();
        }
        let body = self.body_left.min((bytes.len() - at) as u64);
        self.body_left -= body;
        at += body as usize;
        at += bytes[at..].iter().position(|byte| !b"\r\n".contains(byte))?;
        self.is_past_headers = false;
        Some(at)
    }

    fn finish(&mut self, left: u64) -> Result<bool, String> {
        match left == 0 || self.is_past_headers && self.body_left == 0 {
            true => Ok(left > 0),
            false => Err("the WARC record is cut off; fetch the file again".into()),
        }
    }

    /// Skips the `warcinfo` record, which describes the file.
    /// It is not compared, and stays in a copy.
    fn lead_in(&self, bytes: &[u8]) -> Option<(usize, u64)> {
        let is_info = split(bytes)
            .is_some_and(|(headers, _)| named(&headers, "WARC-Type") == Some("warcinfo"));
        (!is_info && !bytes.trim_ascii().is_empty()).then_some((0, 0))
    }

    fn lines(&self, bytes: &[u8]) -> u64 {
        count_lines(bytes)
    }
}
