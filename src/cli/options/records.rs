//! The flags that say how records are read.

use clap::Args;
use encoding_rs::Encoding;

use crate::input::{InputFormat, Reading, Shape};
use crate::runtime::{Layout, Size};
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
    pub fn reading(&self, shape: Shape, layout: &Layout, store: Option<&Settings>) -> Reading {
        let mut reading = Reading::new(shape, layout);
        reading.fields = store
            .filter(|_| self.field.is_empty())
            .map_or(&self.field, |store| &store.fields)
            .clone();
        reading.id = self.id.clone().or(store.and_then(|store| store.id.clone()));
        (reading.format, reading.encoding, reading.skip_bad) =
            (self.input_format, self.encoding, self.skip_bad);
        reading.dimension = store.and_then(|store| store.dimension);
        reading.room.max_record = self.max_record.unwrap_or(reading.room.max_record);
        reading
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
