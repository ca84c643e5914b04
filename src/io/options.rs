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
    /// Empty for the usual field.
    pub fields: Vec<String>,
    /// `None` for `id` where there is one. Empty for the position.
    pub id: Option<String>,
    /// Whether a file must have the field that `id` names.
    pub needs_id: bool,
    /// Spell times, decimals and UUIDs in ids as stores of format 1 have them.
    pub legacy_ids: bool,
    /// Spell groups and cells as in a store from when each format had its own spellings.
    pub legacy_values: bool,
    /// Whether records must be equal field by field.
    pub is_exact: bool,
    /// Whether several texts are given as [`Content::Fields`](crate::metric::Content::Fields).
    pub has_weighted_fields: bool,
    /// Whether a vector may be sparse. It stays so only if the first vector is.
    pub takes_sparse: bool,
    /// Whether a record is bad if it has a list in place of one text, which `trim` could not rewrite.
    pub is_one_text: bool,
    pub keep: Keep,
    pub group: Vec<String>,
    /// For each field that the results carry, its name on this side, if this side has it.
    pub carry: Vec<Option<String>>,

    pub format: Option<&'static dyn Format>,
    pub encoding: Option<&'static Encoding>,
    pub skip_bad: bool,
    pub sheet: Option<String>,
    pub no_header: bool,
    pub delimiter: Option<String>,
    /// Empty for no quoting.
    pub quote: Option<String>,
    /// How strings spell bits: `hex`, `decimal` or `binary`.
    pub bits: Option<String>,
    /// The numbers or bits in each vector. The first vector sets it, unless a store has.
    pub dimension: Option<usize>,
    pub limits: RecordLimits,
    /// Where archives are unpacked.
    pub scratch: Arc<Scratch>,
    /// The wanted fields that a file need not have, since its path gives them.
    pub supplied: Vec<usize>,
    /// Checked while reading, so that a run that has failed or was cancelled stops.
    pub control: Arc<Control>,
}

/// What a field is wanted for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Id,
    /// It decides which record of a cluster is kept.
    Rank,
    /// It is compared.
    Content,
    /// Only records that are equal in it can pair.
    Group,
    /// It is shown in the results.
    Carry,
}

/// A field, under the first of these names that a record has.
#[derive(Clone, Debug)]
pub struct WantedField {
    pub role: Role,
    pub names: Vec<String>,
    /// Whether a file is at fault if none of its records has it.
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

    /// Equal for options that make the same records of the same bytes.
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

    /// The fields to look for in a record. A format is asked for each by its index here.
    pub(super) fn wanted(&self) -> Vec<WantedField> {
        // A file's fault names the last field that it lacks, so those that it may lack come first.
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

    /// What `find` gives for the names that a file or a record has. One that is the whole of
    /// `a|b` rules the alternatives out.
    pub fn found<T>(&self, find: impl Fn(&String) -> Option<T>) -> impl Iterator<Item = T> {
        let first = self.names.first().and_then(&find);
        let is_whole = first.is_some() && self.names[0].contains('|');
        let others = self.names.get(1..).filter(|_| !is_whole).unwrap_or_default();
        first.into_iter().chain(others.iter().filter_map(find))
    }

    /// The setting that names it.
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

/// Says that a table has several columns of the name of a required field, if it has.
pub(super) fn named_twice(wanted: &[WantedField], columns: &[String]) -> Option<String> {
    let mut names = wanted.iter().filter(|field| field.required).flat_map(|field| &field.names);
    let name = names.find_map(|name| {
        let name = &columns[position_of(columns.iter(), name)?];
        columns.iter().filter(|other| *other == name).nth(1)
    })?;
    Some(format!("it has several columns named {name:?}; rename all but the one that you mean"))
}

/// Says that a file lacks the field at `index` among those wanted.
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
    format!(
        "no record has the field {missing}; the fields are [{present}], so name one with {setting} \
         (as 'a|b' if the inputs differ in it)"
    )
}

/// The fields that a message from [`lacks`] lists, if it is about the compared field.
pub fn fields_listed(message: &str) -> Option<Vec<String>> {
    let (list, _) = message.rsplit_once(&format!(", so name one with {}", setting::FIELD))?;
    serde_json::from_str(list.split_once("; the fields are ")?.1).ok()
}
