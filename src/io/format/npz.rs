//! SciPy's sparse `.npz`: a zip of arrays that hold each row's start, and the columns and values of
//! all rows. A run reads its input many times, so the rows are first written to a temporary file,
//! in the encoding of [`sparse`](crate::io::record::sparse).

use std::io::{self, BufReader, BufWriter, ErrorKind, Read, Write};
use std::ops::Range;
use std::sync::Arc;

use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use super::chunk::{Chunk, Chunks, Place};
use super::copy::{Kept, KeptFilter};
use super::extent::Extent;
use super::file::{InputFile, unpacking_fault};
use super::matrix::{Element, Matrix};
use super::{FileReader, Format, Numbering, Opened, Parser, npy};
use crate::io::codec::Sink;
use crate::io::record::sparse::RowCutter;
use crate::io::record::value::FieldValue;
use crate::io::record::{Record, RecordBuilder};
use crate::io::storage::{Blob, StoredFile, open_zip};
use crate::io::{ReadOptions, RecordLimits};
use crate::metric::Shape;

pub struct Npz;

impl Format for Npz {
    fn names(&self) -> &'static [&'static str] {
        &["npz"]
    }

    fn is_text(&self) -> bool {
        false
    }

    /// Matches a zip that has the members of a SciPy sparse matrix. Any other `.npz` is an archive
    /// of dense arrays.
    fn fits(&self, file: &InputFile, head: &[u8], _: &ReadOptions) -> bool {
        let members = ["format.npy", "shape.npy", "data.npy"];
        head.starts_with(b"PK\x03\x04")
            && open_zip(&*file.blob)
                .is_ok_and(|zip| members.iter().all(|it| zip.index_for_name(it).is_some()))
    }

    fn open(&self, file: &InputFile, options: &ReadOptions) -> Result<Opened, String> {
        let (blob, fault) = (file.seekable(options)?, |cause| unpacking_fault("matrix", &cause));
        let (mut zip, mut format) = (open_zip(&*blob).map_err(fault)?, Vec::new());
        let member = zip.by_name("format.npy").map_err(io::Error::from);
        member.and_then(|it| it.take(1 << 10).read_to_end(&mut format)).map_err(fault)?;
        format.retain(|&byte| byte != 0);
        if !format.ends_with(b"csr") {
            return Err("the sparse matrix is not stored by rows; save matrix.tocsr()".into());
        }
        let rows = options.scratch.keep(&file.blob, &options.control, |to| unpack(&*blob, to));
        let rows = StoredFile { path: file.path.clone(), depth: 1, blob: rows.map_err(fault)? };
        Ok(Opened::new(SparseMatrix { blob, rows: InputFile::new(rows) }, None))
    }
}

/// Reads one of the one-dimensional arrays in a sparse `.npz`, from its start.
struct Array<'z> {
    matrix: Matrix,
    bytes: BufReader<Box<dyn Read + 'z>>,
}

impl<'z> Array<'z> {
    fn open(zip: &'z mut ZipArchive<impl Read + io::Seek>, name: &str) -> io::Result<Self> {
        let mut bytes = BufReader::new(Box::new(zip.by_name(name)?) as Box<dyn Read>);
        let mut head = vec![0; 10];
        bytes.read_exact(&mut head)?;
        head.resize(10 + usize::from(u16::from_le_bytes([head[8], head[9]])), 0);
        bytes.read_exact(&mut head[10..])?;
        Ok(Self { matrix: npy::parse(&head, Shape::Vector).map_err(damaged)?, bytes })
    }

    fn number(&mut self) -> io::Result<f64> {
        let raw = &mut [0; 8][..self.matrix.element.1];
        self.bytes.read_exact(raw).map(|()| self.matrix.number(raw))
    }

    fn index(&mut self) -> io::Result<u64> {
        Some(self.number()?)
            .filter(|&it| it >= 0.0)
            .map(|it| it as u64)
            .ok_or_else(|| damaged("an index is negative"))
    }

    /// Reads the next row's end from the `indptr` array, and returns the row's number of entries.
    /// `start` holds the previous row's end, and is advanced.
    fn row_length(&mut self, start: &mut u64) -> io::Result<u64> {
        let end = self.index()?;
        end.checked_sub(std::mem::replace(start, end))
            .ok_or_else(|| damaged("its rows are out of order"))
    }
}

fn damaged(reason: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, reason.into())
}

/// Returns the sparse matrix's numbers of rows and columns.
fn shape(blob: &dyn Blob) -> io::Result<[u64; 2]> {
    let mut zip = open_zip(blob)?;
    let mut shape = Array::open(&mut zip, "shape.npy")?;
    Ok([shape.index()?, shape.index()?])
}

/// Calls `each` with the index and the number of entries of every row.
fn each_row(blob: &dyn Blob, mut each: impl FnMut(usize, u64) -> io::Result<()>) -> io::Result<()> {
    let (mut zip, [rows, _]) = (open_zip(blob)?, shape(blob)?);
    let mut starts = Array::open(&mut zip, "indptr.npy")?;
    let mut start = starts.index()?;
    (0..rows as usize).try_for_each(|row| each(row, starts.row_length(&mut start)?))
}

fn unpack(blob: &dyn Blob, to: &mut dyn Write) -> io::Result<()> {
    let (mut zips, [_, columns], mut to) =
        ((open_zip(blob)?, open_zip(blob)?), shape(blob)?, BufWriter::new(to));
    let mut indices = Array::open(&mut zips.0, "indices.npy")?;
    let mut values = Array::open(&mut zips.1, "data.npy")?;
    each_row(blob, |_, length| {
        to.write_all(bytemuck::cast_slice(&[columns, length]))?;
        (0..length).try_for_each(|_| {
            to.write_all(bytemuck::cast_slice(&[indices.index()?, values.number()?.to_bits()]))
        })
    })?;
    to.flush()
}

struct SparseMatrix {
    blob: Arc<dyn Blob>,
    rows: InputFile,
}

impl FileReader for SparseMatrix {
    fn chunks(
        &self,
        _: &InputFile,
        _: &Extent,
        limits: &RecordLimits,
    ) -> io::Result<Box<dyn Chunks>> {
        self.rows.frames(RowCutter::default(), limits)
    }

    fn parser<'a>(&'a self, _: &'a ReadOptions) -> Box<dyn Parser + 'a> {
        Box::new(self)
    }

    fn extension(&self) -> &'static str {
        "npz"
    }

    fn extents(&self, _: &InputFile, _: u64) -> Vec<Extent> {
        vec![Extent::stream(&self.rows)]
    }

    fn numbering(&self) -> Numbering {
        Numbering::Rows
    }

    fn is_seekable(&self, _: &InputFile) -> bool {
        false
    }

    fn gap(&self, place: Place) -> Range<u64> {
        place.line..place.line + 1
    }

    fn copy(&self, _: &InputFile, kept: Kept<'_>, _: &RecordLimits, to: Sink) -> io::Result<()> {
        let (blob, rows, mut filter) = (&*self.blob, kept.count, KeptFilter::new(kept)?);
        let (mut stays, mut entries) = (Vec::new(), 0);
        each_row(blob, |row, length| {
            stays.push(filter.stays(row as u64)?);
            entries += u64::from(stays[row]) * length;
            Ok(())
        })?;
        let (mut source, mut zip) = (open_zip(blob)?, ZipWriter::new_stream(to));
        let options = SimpleFileOptions::default().large_file(true);
        for name in Vec::from_iter(
            (0..source.len())
                .filter_map(|at| Some(source.by_index(at).ok()?.name().ok()?.into_owned())),
        ) {
            zip.start_file(&name, options)?;
            let mut out = BufWriter::new(&mut zip);
            match &*name {
                "shape.npy" | "indptr.npy" => {
                    let matrix = Matrix {
                        element: Element(b'i', 8),
                        big_endian: false,
                        row_shape: Vec::new(),
                        ..Array::open(&mut source, &name)?.matrix
                    };
                    let mut end = 0u64;
                    if name == "shape.npy" {
                        out.write_all(&npy::header(&matrix, 2))?;
                        out.write_all(bytemuck::cast_slice(&[rows, shape(blob)?[1]]))?;
                    } else {
                        out.write_all(&[npy::header(&matrix, rows + 1), vec![0; 8]].concat())?;
                        each_row(blob, |row, length| {
                            end += u64::from(stays[row]) * length;
                            if stays[row] { out.write_all(&end.to_le_bytes()) } else { Ok(()) }
                        })?;
                    }
                }
                "indices.npy" | "data.npy" => {
                    let Array { matrix, mut bytes } = Array::open(&mut source, &name)?;
                    let size = matrix.element.1 as u64;
                    out.write_all(&npy::header(
                        &Matrix { row_shape: Vec::new(), ..matrix },
                        entries,
                    ))?;
                    each_row(blob, |row, length| {
                        let to: &mut dyn Write =
                            if stays[row] { &mut out } else { &mut io::sink() };
                        io::copy(&mut (&mut bytes).take(size * length), to).map(drop)
                    })?;
                }
                _ => io::copy(&mut source.by_name(&name)?, &mut out).map(drop)?,
            }
            out.flush()?;
        }
        zip.finish().map(drop).map_err(io::Error::from)
    }
}

impl Parser for &SparseMatrix {
    fn parse<'a>(
        &'a mut self,
        chunk: &'a Chunk,
        body: Range<usize>,
        builder: &'a mut RecordBuilder,
    ) -> Result<Record<'a>, String> {
        builder.of_value(FieldValue::Sparse(&chunk.bytes[body]))
    }
}
