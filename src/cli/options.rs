//! The flags that commands share, and the checked settings that they stand for.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use encoding_rs::Encoding;

use crate::error::{Error, Result};
use crate::input::{InputFormat, Reading, Shape};
use crate::lsh::{Criterion, DEFAULT_SEED, Metric, Wishes};
use crate::output::{Destination, Format, ResultDir};
use crate::runtime::{Layout, Size, Spread, read_hosts};
use crate::store::Settings;
use crate::text::Shingle;

#[derive(Args)]
#[command(next_help_heading = "What is a pair")]
pub struct Matching {
    /// jaccard, cosine, hamming, l1, l2, or lp:P with 0 < P <= 2 [default: jaccard]
    #[arg(long)]
    pub metric: Option<Metric>,
    /// The least similarity, for jaccard and cosine [default: 0.8]
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    pub threshold: Option<String>,
    /// The greatest distance, for the other metrics
    #[arg(long, value_name = "R", allow_negative_numbers = true)]
    pub radius: Option<String>,
    /// What a text is cut into: word:N or char:N [default: word:5]
    #[arg(long)]
    pub shingle: Option<Shingle>,
    /// The least chance of finding a pair that lies exactly on the limit [default: 0.99]
    #[arg(long, value_name = "Q")]
    pub recall: Option<f64>,
    /// The number of bands [default: planned]
    #[arg(long, value_name = "B")]
    pub bands: Option<usize>,
    /// The hashes in each band [default: planned]
    #[arg(long, value_name = "R")]
    pub rows: Option<usize>,
    /// The width of a bucket, for l1, l2 and lp [default: planned]
    #[arg(long, value_name = "W")]
    pub width: Option<f64>,
    /// Seeds every hash function [default: 42]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
}

impl Matching {
    pub fn criterion(&self) -> Result<Criterion> {
        let metric = self.metric.unwrap_or_default();
        self.wishes().check(metric)?;
        let limit = self.limit(metric)?.or(metric.is_similarity().then_some("0.8"));
        let limit = limit.ok_or_else(|| Error::usage(format!("--metric {metric} needs --radius; `nearjoin plan INPUT --metric {metric}` helps to choose one")))?;
        Criterion::new(metric, limit, self.shingle.unwrap_or_default())
    }

    fn limit(&self, metric: Metric) -> Result<Option<&str>> {
        match (metric.is_similarity(), &self.threshold, &self.radius) {
            _ if self.shingle.is_some() && metric != Metric::Jaccard => Err(Error::usage(format!(
                "--shingle has no meaning for --metric {metric}; leave it out"
            ))),
            (true, limit, None) | (false, None, limit) => Ok(limit.as_deref()),
            (true, ..) => {
                Err(Error::usage(format!("--metric {metric} takes --threshold, not --radius")))
            }
            (false, ..) => {
                Err(Error::usage(format!("--metric {metric} takes --radius, not --threshold")))
            }
        }
    }

    pub fn wishes(&self) -> Wishes {
        Wishes { recall: self.recall, bands: self.bands, rows: self.rows, width: self.width }
    }

    pub fn seed(&self) -> u64 {
        self.seed.unwrap_or(DEFAULT_SEED)
    }

    /// Refuses any flag that says other than a store does.
    pub fn agree_with(&self, settings: &Settings) -> Result<()> {
        fn agree<T: PartialEq + std::fmt::Display>(
            flag: &str,
            given: Option<T>,
            fixed: T,
        ) -> Result<()> {
            given.filter(|given| *given != fixed).map_or(Ok(()), |given| {
                Err(contradiction(&format!("{flag} {given}"), &format!("{flag} {fixed}")))
            })
        }
        let (criterion, plan) = (settings.criterion()?, settings.plan);
        agree("--metric", self.metric, criterion.metric)?;
        let limit = self
            .limit(criterion.metric)?
            .map(|limit| Criterion::new(criterion.metric, limit, criterion.shingle))
            .transpose()?;
        agree(
            &format!("--{}", criterion.metric.limit_name()),
            limit.map(|given| given.typed_limit()),
            criterion.typed_limit(),
        )?;
        agree("--shingle", self.shingle, criterion.shingle)?;
        agree("--seed", self.seed, settings.seed)?;
        agree("--bands", self.bands, plan.banding.bands)?;
        agree("--rows", self.rows, plan.banding.rows)?;
        self.wishes().check(criterion.metric)?;
        agree("--width", self.width, plan.banding.width.unwrap_or_default())?;
        agree("--recall", self.recall.filter(|&recall| recall > plan.recall), plan.recall)
    }
}

pub fn contradiction(given: &str, fixed: &str) -> Error {
    Error::usage(format!(
        "{given} contradicts the store, which was made with {fixed}; leave it out, or make a new store"
    ))
}

#[derive(Args)]
#[command(next_help_heading = "Input")]
pub struct Records {
    /// What is compared. a.b reaches into objects. Repeat it to join texts [default: text, or vector, or embedding]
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

#[derive(Args)]
#[command(next_help_heading = "Results")]
pub struct Results {
    /// Write tables, report.html and summary.json there
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Of the tables
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    /// Replace a finished result in DIR
    #[arg(long)]
    pub overwrite: bool,
    /// Refuse to list more pairs than this
    #[arg(long, value_name = "N", default_value_t = 1_000_000_000)]
    pub max_pairs: u64,
    /// Leave the records' text out of report.html
    #[arg(long)]
    pub no_excerpts: bool,
}

impl Results {
    /// Checks that a result may go there, beside these inputs.
    pub fn destination(&self, metric: Metric, inputs: &[PathBuf]) -> Result<Destination> {
        let Some(out) = &self.out else {
            return Ok(Destination::Stdout(self.format, metric.column()));
        };
        let directory = ResultDir::new(out, self.format, metric.column());
        directory.check(self.overwrite, inputs).map(|()| Destination::Directory(directory))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Resources")]
pub struct Resources {
    /// Threads in each process [default: all cores]
    #[arg(short, long, value_name = "N", value_parser = at_least_one)]
    pub workers: Option<usize>,
    /// The peak resident size of one process, such as 512M or 8G [default: half of what there is]
    #[arg(long, value_name = "SIZE")]
    pub memory: Option<Size>,
    /// Where data past that goes [default: the system's]
    #[arg(long, value_name = "DIR")]
    pub temp_dir: Option<PathBuf>,
}

impl Resources {
    pub fn layout(&self, spread: Spread) -> Result<Layout> {
        let mut layout = Layout::new(spread, self.workers, self.memory)?;
        crate::runtime::tune_allocator(layout.share);
        if let Some(directory) = &self.temp_dir {
            crate::error::Context::cannot(
                std::fs::create_dir_all(directory),
                "create the --temp-dir",
                directory,
            )?;
            layout.temp_dir = directory.clone();
        }
        Ok(layout)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Resources")]
pub struct Spreading {
    #[command(flatten)]
    pub resources: Resources,
    /// Run as N processes on this machine
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256), conflicts_with = "hosts")]
    pub processes: Option<u16>,
    /// Run across the host:port lines of this file. Beyond loopback, set NEARJOIN_SECRET
    #[arg(long, value_name = "FILE", requires = "process")]
    pub hosts: Option<PathBuf>,
    /// Which of those lines this process is, from 0
    #[arg(long, value_name = "I", requires = "hosts")]
    pub process: Option<usize>,
    /// How long to wait for the other hosts to start
    #[arg(long, value_name = "SECONDS", default_value_t = 60.0, value_parser = margin)]
    pub connect_timeout: f64,
}

impl Spreading {
    pub fn layout(&self) -> Result<Layout> {
        let spread = match (
            self.hosts.as_deref().map(read_hosts).transpose()?,
            self.process,
            self.processes,
        ) {
            (Some(addresses), Some(process), _) if process >= addresses.len() => {
                return Err(Error::usage(format!(
                    "--process counts from 0, and the hosts file has only {} lines",
                    addresses.len()
                )));
            }
            (Some(addresses), Some(process), _) => Spread::Hosts { addresses, process },
            (.., Some(count @ 2..)) => Spread::Processes(count.into()),
            _ => Spread::Alone,
        };
        let mut layout = self.resources.layout(spread)?;
        layout.connect_timeout =
            Duration::try_from_secs_f64(self.connect_timeout).unwrap_or(Duration::MAX);
        Ok(layout)
    }
}

pub fn at_least_one(text: &str) -> Result<usize, String> {
    text.parse().ok().filter(|&count| count > 0).ok_or("expected a whole number, 1 or more".into())
}

pub fn margin(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|number| (0.0..f64::INFINITY).contains(number))
        .ok_or("expected a number, 0 or more".into())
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
