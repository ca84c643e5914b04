//! Compresses on several threads, for codecs whose compressed streams can be concatenated.

use std::io::{self, Write};

use super::{Content, Sink};

/// The bytes that are compressed as one independent stream. At this size, dividing the content
/// makes the file less than 1% larger.
const BLOCK_BYTES: usize = 2 << 20;

/// Compresses bytes into one complete, independent stream.
pub type Compress = fn(&[u8]) -> io::Result<Vec<u8>>;

/// Compresses each block of `content` as an independent stream, and writes the streams to `file` in
/// order. The output does not depend on `threads`.
pub fn encode(file: Sink, threads: usize, content: Content, compress: Compress) -> io::Result<()> {
    let capacity = threads.max(1) * BLOCK_BYTES;
    let mut members = Members { file, compress, pending: Vec::new(), capacity };
    content(&mut members)?;
    members.write_pending()
}

struct Members<'a> {
    file: Sink<'a>,
    compress: Compress,
    pending: Vec<u8>,
    capacity: usize,
}

impl Members<'_> {
    fn write_pending(&mut self) -> io::Result<()> {
        let (first, rest) = self.pending.split_at(self.pending.len().min(BLOCK_BYTES));
        let compress = self.compress;
        std::thread::scope(|scope| {
            let others: Vec<_> = rest
                .chunks(BLOCK_BYTES)
                .map(|block| scope.spawn(move || compress(block)))
                .collect();
            self.file.write_all(&compress(first)?)?;
            others.into_iter().try_for_each(|other| {
                self.file
                    .write_all(&other.join().map_err(|_| io::Error::other("compression failed"))??)
            })
        })?;
        self.pending.clear();
        Ok(())
    }
}

impl Write for Members<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.pending.len() == self.capacity && !bytes.is_empty() {
            self.write_pending()?;
        }
        let count = bytes.len().min(self.capacity - self.pending.len());
        self.pending.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
