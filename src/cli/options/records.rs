//! The flags that say how records are read.

use clap::Args;
use encoding_rs::Encoding;

use crate::exec::Layout;
use crate::io::{InputFormat, ReadOptions};
use crate::metric::Shape;
use crate::size::Size;
use crate::store::Settings;

#[derive(Args)]
#[command(next_help_heading = "Input")]
pub struct Records {
    /// What is compared. a.b reaches into objects.
    /// Repeat it to join texts [default: text, or vector, or embedding]
    #[arg(long, value_name = "NAME")]
    pub field: Vec<String>,
    /// The field with the record's id, or '' for its position [default: id]
    #[arg(long, value_name = "NAME")]
    pub id: Option<String>,
    /// [default: detected]
    #[arg(long, value_name = "FORMAT")]
    pub input_format: Option<InputFormat>,
    /// Of text that is neither UTF-8 nor marked by a BOM, such as windows-1252
    #[arg(long, value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
    /// List unreadable records under rejected/ and go on
    #[arg(long)]
    pub skip_bad: bool,
    /// A larger record is a bad one [default: 256M]
    #[arg(long, value_name = "SIZE")]
    pub max_record: Option<Size>,
}

impl Records {
    /// A store remembers the fields that it was made from.
    pub fn options(&self, shape: Shape, layout: &Layout, store: Option<&Settings>) -> ReadOptions {
        let mut options = ReadOptions::new(shape, layout);
        options.fields = store
            .filter(|_| self.field.is_empty())
            .map_or(&self.field, |store| &store.fields)
            .clone();
        options.id = self.id.clone().or(store.and_then(|store| store.id.clone()));
        (options.format, options.encoding, options.skip_bad) =
            (self.input_format, self.encoding, self.skip_bad);
        options.dimension = store.and_then(|store| store.dimension);
        options.limits.max_record = self.max_record.unwrap_or(options.limits.max_record);
        options
    }
}

/// Takes the names of the web's standard, and Python's spellings of them.
fn encoding(name: &str) -> Result<&'static Encoding, String> {
    let name = name.to_lowercase();
    let spellings = [
        name.clone(),
        name.replace('_', "-"),
        name.replace(['-', '_'], ""),
        name.replace("-sig", "")
            .replace("16-", "16")
            .replace("cp932", "ms932")
            .replace("cp936", "gbk"),
    ];
    let known =
        spellings.iter().find_map(|name| Encoding::for_label_no_replacement(name.as_bytes()));
    known.ok_or("expected an encoding such as windows-1252, shift_jis, gbk or utf-16le".into())
}
