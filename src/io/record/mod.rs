//! From the values of a record's fields, whatever format they came from, to what a run needs of it:
//! its id, its rank among copies, and the content that is compared.

pub mod arrow;
pub mod bits;
mod canonical;
pub mod content;
pub mod id;
pub mod labels;
pub mod missing;
pub mod names;
pub mod partition;
mod printed;
pub mod rank;
pub mod record_name;
pub mod sparse;
pub mod time;
pub mod value;

use crate::io::ReadOptions;
use crate::io::options::Role;
use crate::io::record::bits::Spelling;
use crate::io::record::content::ContentBuilder;
use crate::io::record::id::identify;
use crate::io::record::labels::Labels;
use crate::io::record::rank::Ranker;
use crate::io::record::record_name::RecordName;
use crate::io::record::value::FieldValue;
use crate::metric::{Content, Shape};
use crate::setting::METRIC;

#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    pub name: RecordName<'a>,
    /// The sort key from `--keep`: the record with the lowest in its cluster is kept. No key is a
    /// prefix of another, so appending bytes does not change their order.
    pub rank: &'a [u8],
    pub content: Content<'a>,
    /// How many numbers or bits the record's vector has.
    pub dimension: usize,
    /// A hash of the `--group` values. Only records with the same hash can be a pair.
    pub group: u64,
}

/// Builds records from the values that a format's parser finds, and owns the buffers they borrow.
pub struct RecordBuilder<'o> {
    options: &'o ReadOptions,
    /// Positions, among the fields being read, of the id, the `--keep` fields and the compared
    /// fields.
    id_field: Option<usize>,
    rank_fields: Vec<usize>,
    content_fields: Vec<usize>,
    spelling: Spelling,
    /// For each field being read, the value from a `key=value` directory in the file's path. It is
    /// used if a record lacks the field.
    pub partition: &'o [Option<String>],

    id: String,
    pub ranker: Ranker<'o>,
    content: ContentBuilder,
    pub labels: Labels,
}

impl<'o> RecordBuilder<'o> {
    pub fn new(options: &'o ReadOptions) -> Self {
        let wanted = &options.wanted();
        let fields = |role| (0..wanted.len()).filter(move |&index| wanted[index].role == role);
        let mut content = ContentBuilder::default();
        // Unless the user named the field, a number in it is more likely bad data than a text.
        content.spells_values = !options.fields.is_empty() || options.is_exact;
        content.keeps_fields_apart = options.is_exact;
        content.marks_fields = options.has_weighted_fields;
        Self {
            options,
            id_field: fields(Role::Id).next(),
            rank_fields: fields(Role::Rank).collect(),
            content_fields: fields(Role::Content).collect(),
            partition: &[],
            spelling: Spelling::named(options.bits.as_deref()),
            id: String::new(),
            ranker: Ranker::new(&options.keep),
            content,
            labels: Labels::new(
                fields(Role::Group).collect(),
                fields(Role::Carry).collect(),
                options.legacy_values,
            ),
        }
    }

    pub fn shape(&self) -> Shape {
        self.options.shape
    }

    /// Builds a record from named fields. `field` returns each field's value, given its index in
    /// [`ReadOptions::wanted`].
    #[inline]
    pub fn of_fields<'a>(
        &'a mut self,
        field: impl Fn(usize) -> FieldValue<'a>,
    ) -> Result<Record<'a>, String> {
        let partition = self.partition;
        let field = |index| match field(index) {
            FieldValue::Absent => given(partition, index),
            own => own,
        };
        self.labels.read(field)?;
        match self.content_fields[..] {
            [only] => self.build(field, &[field(only)]),
            _ => {
                let values: Vec<_> =
                    self.content_fields.iter().map(|&index| field(index)).collect();
                self.build(field, &values)
            }
        }
    }

    /// Builds a record from a bare text. Under a vector metric, the text is parsed as a vector.
    pub fn of_text<'a>(&'a mut self, text: &'a str) -> Result<Record<'a>, String> {
        self.of_value(FieldValue::Cell(text))
    }

    /// Builds a record that has no named fields, only the one value that is compared.
    pub fn of_value<'a>(&'a mut self, value: FieldValue<'a>) -> Result<Record<'a>, String> {
        self.labels.require(|index| !matches!(given(self.partition, index), FieldValue::Absent))?;
        let first = self.content_fields[0];
        self.of_fields(|index| if index == first { value.clone() } else { FieldValue::Absent })
    }

    /// Builds a record that has no fields, from the content and dimension that `make` returns.
    #[inline]
    pub fn of_content<'a>(
        &'a mut self,
        make: impl FnOnce(&'a mut ContentBuilder) -> Result<(Content<'a>, usize), String>,
    ) -> Result<Record<'a>, String> {
        let found @ (_, dimension) = make(&mut self.content)?;
        let content = check_content(found, self.options.shape, self.options.dimension)?;
        let field = |index| given(self.partition, index);
        let rank = self.ranker.rank(|column| field(self.rank_fields[column]), content)?;
        self.labels.require(|index| !matches!(field(index), FieldValue::Absent))?;
        self.labels.read(field)?;
        Ok(Record {
            group: self.labels.group,
            name: self.labels.carried.name(""),
            rank,
            content,
            dimension,
        })
    }

    #[inline]
    fn build<'a>(
        &'a mut self,
        field: impl Fn(usize) -> FieldValue<'a>,
        fields: &[FieldValue<'a>],
    ) -> Result<Record<'a>, String> {
        let id = self.id_field.map_or(FieldValue::Absent, &field);
        let id = identify(id, self.options.legacy_ids, &mut self.id)?;
        let found @ (_, dimension) = match self.options.shape {
            Shape::Text
                if self.options.is_one_text
                    && matches!(fields, [FieldValue::List(_) | FieldValue::Many(_)]) =>
            {
                let field = crate::setting::FIELD;
                return Err(format!("trim rewrites one text, and this is a list; check {field}"));
            }
            Shape::Text => (self.content.text(fields)?, 0),
            Shape::Vector => self.content.vector(fields)?,
            Shape::Bits => self.content.bits(fields, self.spelling, self.options.dimension)?,
        };
        let content = check_content(found, self.options.shape, self.options.dimension)?;
        if matches!(content, Content::Sparse(_)) && !self.options.takes_sparse {
            return Err(format!(
                "sparse vectors are compared only by {METRIC}=cosine, outside a store, and where \
                 the first input is sparse too; otherwise make the matrix dense"
            ));
        }
        let rank = self.ranker.rank(|column| field(self.rank_fields[column]), content)?;
        Ok(Record {
            group: self.labels.group,
            name: self.labels.carried.name(id),
            rank,
            content,
            dimension,
        })
    }
}

fn given(partition: &[Option<String>], index: usize) -> FieldValue<'_> {
    partition.get(index).and_then(Option::as_deref).map_or(FieldValue::Absent, FieldValue::Cell)
}

/// Parses a text from the command line as a record, and passes that to `show`. A vector is written
/// as in a CSV cell.
pub fn parse_text<T>(
    options: &ReadOptions,
    text: &str,
    show: impl FnOnce(Result<Record<'_>, String>) -> T,
) -> T {
    show(RecordBuilder::new(options).of_text(text))
}

/// Fails if the content is not the kind that the metric compares, or is a vector that is not finite
/// or does not have the length `dimension`.
#[inline]
pub fn check_content(
    (content, length): (Content<'_>, usize),
    shape: Shape,
    dimension: Option<usize>,
) -> Result<Content<'_>, String> {
    let finite = match (content, shape) {
        (Content::Empty, _)
        | (
            Content::Text(_) | Content::JsonText(_) | Content::Fields(..) | Content::Set(_),
            Shape::Text,
        ) => {
            return Ok(content);
        }
        (Content::F32(numbers), Shape::Vector) => {
            numbers.iter().fold(true, |all, number| all & number.is_finite())
        }
        // Above 1e150, squares and their sums could overflow.
        (Content::F64(numbers), Shape::Vector) => {
            numbers.iter().fold(true, |all, number| all & (number.abs() < 1e150))
        }
        (Content::Sparse(entries), Shape::Vector) => entries.iter().all(|it| it.1.abs() < 1e150),
        (Content::Bits(_), Shape::Bits) => true,
        _ => {
            return Err(
                "the value is of a kind that the metric cannot compare; choose another metric"
                    .into(),
            );
        }
    };
    match dimension {
        _ if !finite => {
            Err("the vector holds NaN, infinity or a number past 1e150; mend or remove it".into())
        }
        Some(expected) if length != expected => Err(format!(
            "the vector has length {length}, and the others {expected}; mend or remove it"
        )),
        _ => Ok(content),
    }
}
