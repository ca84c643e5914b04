//! A matrix in Fortran order, read as if it were in C order.

use std::io::{self, Read};
use std::sync::Arc;

use super::{Element, Matrix};
use crate::io::storage::BlobReader;

pub struct Transposed {
    file: Arc<dyn BlobReader>,
    matrix: Matrix,
    next_row: u64,
    ready: io::Cursor<Vec<u8>>,
}

impl Transposed {
    pub fn new(file: Arc<dyn BlobReader>, matrix: &Matrix, next_row: u64) -> Self {
        Self { file, matrix: matrix.clone(), next_row, ready: io::Cursor::default() }
    }

    fn load(&mut self) -> io::Result<()> {
        let Matrix { element: Element(_, size), columns, header_bytes, .. } = self.matrix;
        let rows = self.matrix.rows.unwrap_or(0);
        let count =
            ((1 << 20) / self.matrix.row_bytes()).max(1).min(rows.saturating_sub(self.next_row));
        let (mut block, mut strip) =
            (vec![0; count as usize * columns * size], vec![0; count as usize * size]);
        for column in (0..columns).filter(|_| count > 0) {
            let offset = header_bytes + (column as u64 * rows + self.next_row) * size as u64;
            self.file.read_exact_at(&mut strip, offset)?;
            for (row, number) in block.chunks_mut(columns * size).zip(strip.chunks(size)) {
                row[column * size..][..size].copy_from_slice(number);
            }
        }
        (self.next_row, self.ready) = (self.next_row + count, io::Cursor::new(block));
        Ok(())
    }
}

impl Read for Transposed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.ready.position() == self.ready.get_ref().len() as u64 {
            self.load()?;
        }
        self.ready.read(buffer)
    }
}
