//! What to take from each record, and how large one may be.

use std::fmt::{self, Display};
use std::str::FromStr;

use clap::ValueEnum;
use encoding_rs::Encoding;

use crate::runtime::{Layout, Size};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// A text, or a set given as a list.
    Text,
    Vector,
    Bits,
}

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

/// Which record of a cluster stays.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Keep {
    #[default]
    First,
    Longest,
    Max(String),
    Min(String),
}

#[derive(Clone, Debug)]
pub struct Reading {
    pub shape: Shape,
    /// None for the usual field.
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
    pub room: Room,
}

impl Reading {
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
            room: Room { max_record: Size(256 << 20), item_parts: PARTS, layout: layout.clone() },
        }
    }

    /// Queries need not have the ids that a store's records have, unless the user insists.
    pub fn for_queries(self, needs_id: bool) -> Self {
        Self { needs_id, ..self }
    }

    /// Equal for readings that make the same of the same bytes.
    pub fn identity(&self) -> String {
        let Self { shape, fields, id, keep, format, encoding, skip_bad, dimension, room, .. } =
            self;
        format!(
            "{:?}",
            (shape, fields, id, keep, format, encoding, skip_bad, dimension, room.max_record)
        )
    }

    /// What to look for in a record: its id, its rank, and then what is compared.
    pub(super) fn wanted(&self) -> Vec<Wanted> {
        let named = |name: &str, required| Wanted { names: vec![name.to_owned()], required };
        let unwanted = || Wanted { names: Vec::new(), required: false };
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
                wanted.push(Wanted {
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
pub(super) struct Wanted {
    pub names: Vec<String>,
    /// Whether a file is at fault if none of its records has it.
    pub required: bool,
}

pub(super) const ID: usize = 0;
pub(super) const RANK: usize = 1;
pub(super) const CONTENT: usize = 2;

/// Says that a file lacks the field at `index` among those wanted.
pub(super) fn lacks(wanted: &[Wanted], index: usize, present: &[String]) -> String {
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

/// The limits on one record.
#[derive(Clone, Debug)]
pub struct Room {
    /// A larger record is a bad one.
    pub max_record: Size,
    /// Its item may take one part in so many.
    item_parts: usize,
    layout: Layout,
}

/// A record may take one part in so many of a worker's memory.
const PARTS: usize = 4;

impl Room {
    pub fn bytes(&self) -> usize {
        self.layout.share / PARTS
    }

    /// An update holds more copies of an item at once than a join does.
    pub fn tighten_for_store(&mut self) {
        self.item_parts = 6;
    }

    pub fn item_bytes(&self) -> usize {
        self.layout.share / self.item_parts
    }

    pub fn share(&self) -> usize {
        self.layout.share
    }

    /// What to do about an item of this size, which is more than [`Self::item_bytes`].
    pub fn remedy(&self, item_bytes: usize) -> String {
        let memory = self.layout.memory_for(item_bytes.saturating_mul(self.item_parts) + (1 << 20));
        format!("needs --memory {memory} to be safe, with {} workers", self.layout.workers)
    }
}

impl FromStr for Keep {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(':') {
            None if text == "first" => Ok(Self::First),
            None if text == "longest" => Ok(Self::Longest),
            Some(("max", field)) if !field.is_empty() => Ok(Self::Max(field.into())),
            Some(("min", field)) if !field.is_empty() => Ok(Self::Min(field.into())),
            _ => Err("expected first, longest, max:FIELD or min:FIELD".into()),
        }
    }
}

impl Display for Keep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::First => f.write_str("first"),
            Self::Longest => f.write_str("longest"),
            Self::Max(field) => write!(f, "max:{field}"),
            Self::Min(field) => write!(f, "min:{field}"),
        }
    }
}
