//! What to take from each record.

use clap::ValueEnum;
use encoding_rs::Encoding;

use crate::exec::Layout;
use crate::io::{Keep, RecordLimits};
use crate::metric::Shape;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum InputFormat {
    #[value(alias = "ndjson")]
    Jsonl,
    Json,
    #[value(alias = "tsv")]
    Csv,
    Parquet,
    Npy,
    Fvecs,
    Lines,
    Files,
}

#[derive(Clone, Debug)]
pub struct ReadOptions {
    pub shape: Shape,
    /// Empty for the usual field.
    pub fields: Vec<String>,
    /// `None` for `id` where there is one. Empty for the position.
    pub id: Option<String>,
    pub needs_id: bool,
    pub keep: Keep,
    pub format: Option<InputFormat>,
    pub encoding: Option<&'static Encoding>,
    pub skip_bad: bool,
    /// The numbers or bits in each vector. The first vector sets it, unless a store has.
    pub dimension: Option<usize>,
    pub limits: RecordLimits,
}

impl ReadOptions {
    pub fn new(shape: Shape, layout: &Layout) -> Self {
        Self {
            shape,
            fields: Vec::new(),
            id: None,
            needs_id: true,
            keep: Keep::First,
            format: None,
            encoding: None,
            skip_bad: false,
            dimension: None,
            limits: RecordLimits::new(layout),
        }
    }

    /// Queries need not have the ids that a store's records have, unless the user insists.
    pub fn for_queries(self, needs_id: bool) -> Self {
        Self { needs_id, ..self }
    }

    /// Equal for readings that make the same of the same bytes.
    pub fn identity(&self) -> String {
        let Self { shape, fields, id, keep, format, encoding, skip_bad, dimension, limits, .. } =
            self;
        format!(
            "{:?}",
            (shape, fields, id, keep, format, encoding, skip_bad, dimension, limits.max_record)
        )
    }

    /// What to look for in a record: its id, its rank, and then what is compared.
    pub(in crate::io) fn wanted(&self) -> Vec<WantedField> {
        let named = |name: &str, required| WantedField { names: vec![name.to_owned()], required };
        let unwanted = || WantedField { names: Vec::new(), required: false };
        let id = match self.id.as_deref() {
            Some("") => unwanted(),
            Some(name) => named(name, self.needs_id && name != "id"),
            None => named("id", false),
        };
        let rank = match &self.keep {
            Keep::Max(name) | Keep::Min(name) => named(name, true),
            Keep::First | Keep::Longest => unwanted(),
        };
        let mut wanted = vec![id, rank];
        wanted.extend(self.fields.iter().map(|name| named(name, true)));
        match (self.fields.is_empty(), self.shape) {
            (false, _) => {}
            (true, Shape::Text) => wanted.push(named("text", true)),
            (true, _) => {
                wanted.push(WantedField {
                    names: vec!["vector".into(), "embedding".into()],
                    required: true,
                });
            }
        }
        wanted
    }
}

/// A field, under the first of these names that a record has.
#[derive(Clone, Debug)]
pub(in crate::io) struct WantedField {
    pub names: Vec<String>,
    /// Whether a file is at fault if none of its records has it.
    pub required: bool,
}

pub(in crate::io) const ID: usize = 0;
pub(in crate::io) const RANK: usize = 1;
pub(in crate::io) const CONTENT: usize = 2;

/// Says that a file lacks the field at `index` among those wanted.
pub(in crate::io) fn lacks(wanted: &[WantedField], index: usize, present: &[String]) -> String {
    let flag = ["--id", "--keep", "--field"][index.min(CONTENT)];
    let quoted = |names: &[String]| {
        names.iter().take(50).map(|name| format!("{name:?}")).collect::<Vec<_>>()
    };
    let (missing, present) =
        (quoted(&wanted[index].names).join(" or "), quoted(present).join(", "));
    format!(
        "no record has the field {missing}; the fields are [{present}], so name one with {flag}"
    )
}
