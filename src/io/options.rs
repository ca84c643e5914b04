//! What to take from each record, and how its file is to be read.

use std::sync::Arc;

use encoding_rs::Encoding;

use super::record::names::{alternatives, position_of};
use super::storage::Scratch;
use super::{Format, Keep, RecordLimits};
use crate::exec::Layout;
use crate::metric::Shape;
use crate::net::Control;
use crate::setting::{self, Setting};

#[derive(Clone)]
pub struct ReadOptions {
    pub shape: Shape,
    /// The names of the fields to compare. Empty means the default field.
    pub fields: Vec<String>,
    /// The field that holds a record's id. `None` means the field `id`, if present. An empty string
    /// means that records are named by their position.
    pub id: Option<String>,
    /// Whether a file must have the id field. A field named `id` is always optional.
    pub needs_id: bool,
    /// Whether times, decimals and UUIDs in ids are spelt as in stores of format version 1.
    pub legacy_ids: bool,
    /// Whether group values and table cells are spelt as in older stores, in which the spelling
    /// depended on the input format.
    pub legacy_values: bool,
    /// Whether the metric is `exact`, under which records must be equal field by field.
    pub is_exact: bool,
    /// Whether several compared fields are kept distinct, as
    /// [`Content::Fields`](crate::metric::Content::Fields), so that each can have a weight.
    pub has_weighted_fields: bool,
    /// Whether sparse vectors are accepted. Cleared if the input's first vector is not sparse.
    pub takes_sparse: bool,
    /// Whether to reject a record whose compared field is a list, because `trim` can rewrite only a
    /// single text.
    pub is_one_text: bool,
    pub keep: Keep,
    pub group: Vec<String>,
    /// For each field that is copied into the results, its name in these inputs. `None` if only the
    /// other side of the join (INPUT or `--against`) carries the field.
    pub carry: Vec<Option<String>>,

    pub format: Option<&'static dyn Format>,
    pub encoding: Option<&'static Encoding>,
    pub skip_bad: bool,
    pub sheet: Option<String>,
    pub no_header: bool,
    pub delimiter: Option<String>,
    /// The quote character of CSV input. An empty string turns quoting off.
    pub quote: Option<String>,
    /// How strings spell bits: `hex`, `decimal` or `binary`.
    pub bits: Option<String>,
    /// How many numbers or bits each vector has. Taken from the store, or else the first vector.
    pub dimension: Option<usize>,
    pub limits: RecordLimits,
    /// Where archives are unpacked.
    pub scratch: Arc<Scratch>,
    /// Indexes in [`Self::wanted`] of the fields that a file may lack, because `key=value`
    /// directories in its path supply them.
    pub supplied: Vec<usize>,
    /// Checked while reading, so that a run that has failed or was cancelled stops.
    pub control: Arc<Control>,
}

/// The purpose for which a field is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Id,
    /// The field decides which record of a cluster is kept.
    Rank,
    /// The field is compared.
    Content,
    /// Only records with equal values in the field can be a pair.
    Group,
    /// The field is copied into the results.
    Carry,
}

/// A field to read from each record, with the alternative names to try in order.
#[derive(Clone, Debug)]
pub struct WantedField {
    pub role: Role,
    pub names: Vec<String>,
    /// Whether it is an error for a file to have no record with this field.
    pub required: bool,
}

impl ReadOptions {
    pub fn new(shape: Shape, layout: &Layout) -> Self {
        Self {
            shape,
            fields: Vec::new(),
            id: None,
            needs_id: true,
            legacy_ids: false,
            legacy_values: false,
            is_exact: false,
            has_weighted_fields: false,
            takes_sparse: false,
            is_one_text: false,
            keep: Keep::First,
            group: Vec::new(),
            carry: Vec::new(),
            format: None,
            encoding: None,
            skip_bad: false,
            sheet: None,
            no_header: false,
            delimiter: None,
            quote: None,
            bits: None,
            dimension: None,
            limits: RecordLimits::new(layout),
            scratch: Arc::new(Scratch::new(layout.temp_dir.clone())),
            supplied: Vec::new(),
            control: Arc::new(Control::new(0, &[])),
        }
    }

    /// Returns a string that is equal for options that parse the same bytes into the same records.
    pub fn identity(&self) -> String {
        let Self { shape, encoding, skip_bad, keep, dimension, .. } = self;
        let table = (&self.sheet, self.no_header, &self.delimiter, &self.quote, &self.bits);
        let (format, largest) = (self.format.map(Format::names), self.limits.max_record);
        format!(
            "{:?}",
            (
                shape,
                self.wanted(),
                keep,
                format,
                encoding,
                skip_bad,
                table,
                dimension,
                largest,
                (self.legacy_ids, self.legacy_values, self.is_exact, self.has_weighted_fields)
            )
        )
    }

    /// The fields to read from each record. Format parsers refer to a field by its index here.
    pub(super) fn wanted(&self) -> Vec<WantedField> {
        // The error for a file names the last missing field, so the fields whose absence can be
        // excused (`--group` and `--carry`) come first.
        let mut wanted =
            Vec::from_iter(self.group.iter().map(|name| WantedField::new(Role::Group, name, true)));
        wanted.extend(self.carry.iter().map(|name| WantedField {
            names: name.as_deref().map(alternatives).unwrap_or_default(),
            ..WantedField::new(Role::Carry, "", name.is_some())
        }));
        match self.id.as_deref().unwrap_or("id") {
            "" => {}
            name => wanted.push(WantedField::new(Role::Id, name, self.needs_id && name != "id")),
        }
        wanted.extend(self.keep.fields().map(|name| WantedField::new(Role::Rank, name, true)));
        let content = |name: &str| WantedField::new(Role::Content, name, true);
        match (&self.fields[..], self.shape) {
            ([], Shape::Text) => wanted.push(content("text")),
            ([], _) => wanted.push(WantedField {
                names: vec!["vector".into(), "embedding".into()],
                ..content("")
            }),
            (fields, _) => wanted.extend(fields.iter().map(|name| content(name))),
        }
        self.supplied.iter().for_each(|&field| wanted[field].required = false);
        wanted
    }
}

impl WantedField {
    pub fn new(role: Role, name: &str, required: bool) -> Self {
        Self { role, names: alternatives(name), required }
    }

    /// Looks up each of the field's names with `find`, and returns the hits. If a field is
    /// literally named `a|b`, the alternatives `a` and `b` are not tried.
    pub fn found<T>(&self, find: impl Fn(&String) -> Option<T>) -> impl Iterator<Item = T> {
        let first = self.names.first().and_then(&find);
        let is_whole = first.is_some() && self.names[0].contains('|');
        let others = self.names.get(1..).filter(|_| !is_whole).unwrap_or_default();
        first.into_iter().chain(others.iter().filter_map(find))
    }

    /// The setting with which the user names this field.
    fn setting(&self) -> Setting {
        match self.role {
            Role::Id => setting::ID,
            Role::Rank => setting::KEEP,
            Role::Content => setting::FIELD,
            Role::Group => setting::GROUP,
            Role::Carry => setting::CARRY,
        }
    }
}

/// Returns an error message if several of a table's columns have the name of a required field.
pub(super) fn named_twice(wanted: &[WantedField], columns: &[String]) -> Option<String> {
    let mut names = wanted.iter().filter(|field| field.required).flat_map(|field| &field.names);
    let name = names.find_map(|name| {
        let name = &columns[position_of(columns.iter(), name)?];
        columns.iter().filter(|other| *other == name).nth(1)
    })?;
    Some(format!("it has several columns named {name:?}; rename all but the one that you mean"))
}

/// Returns the error message for a file that lacks the field `wanted[index]`.
pub(super) fn lacks(wanted: &[WantedField], index: usize, present: &[String]) -> String {
    let quoted = |names: &[String]| {
        names.iter().take(50).map(|name| serde_json::json!(name).to_string()).collect::<Vec<_>>()
    };
    let missing = match &wanted[index].names[..] {
        [whole, parts @ ..] if whole.contains('|') && !parts.is_empty() => parts,
        names => names,
    };
    let (missing, present) = (quoted(missing).join(" or "), quoted(present).join(", "));
    let setting = wanted[index].setting();
    let hint =
        if setting == setting::FIELD { " (as 'a|b' if the inputs differ in it)" } else { "" };
    format!(
        "no record has the field {missing}; the fields are [{present}], so name one with {setting}{hint}"
    )
}

/// Extracts the list of a file's fields from an error message made by [`lacks`]. `None` unless the
/// missing field is the compared one.
pub fn fields_listed(message: &str) -> Option<Vec<String>> {
    let (list, _) = message.rsplit_once(&format!(", so name one with {}", setting::FIELD))?;
    serde_json::from_str(list.split_once("; the fields are ")?.1).ok()
}
