//! Converts the job's settings for reading input, and for threads, memory and hosts, into the
//! values that the engine takes.

use std::path::{Path, PathBuf};
use std::time::Duration;

use encoding_rs::Encoding;

use super::urls::is_url;
use super::{Command, Context, Job};
use crate::error::{Error, IoContext, Result};
use crate::exec::{Layout, Runtime, Topology, read_hosts, tune_allocator};
use crate::humanize::counted;
use crate::io::output::Schema;
use crate::io::{Format, Input, Locations, ReadOptions, Spools, format_named, format_names};
use crate::metric::{Metric, Shape};
use crate::net::slurm_hosts;
use crate::pipeline::search::DEFAULT_MAX_PAIRS;
use crate::setting::{ENCODING, INPUT_FORMAT, PROCESS, TEMP_DIR};
use crate::store::Settings;

impl Job {
    /// Resolves a relative path against the job's `directory`. A URL is returned unchanged.
    pub(super) fn resolve(&self, path: &Path) -> PathBuf {
        self.directory
            .as_ref()
            .filter(|_| !is_url(path))
            .map_or(path.into(), |base| base.join(path))
    }

    pub(super) fn max_pairs(&self) -> u64 {
        self.max_pairs.unwrap_or(DEFAULT_MAX_PAIRS)
    }

    pub(super) fn layout(&self, context: &Context) -> Result<Layout> {
        let mut layout = Layout::new(
            self.topology()?,
            self.workers.or(self.is_tiny().then_some(1)),
            self.memory,
        )?;
        if context.exit.is_some() {
            tune_allocator(layout.share);
        }
        if let Some(directory) = &self.temp_dir {
            layout.temp_dir = self.resolve(directory);
            std::fs::create_dir_all(&layout.temp_dir)
                .cannot(&format!("create the {TEMP_DIR}"), directory)?;
        }
        if let Some(seconds) = self.connect_timeout {
            layout.connect_timeout = Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX);
        }
        Ok(layout)
    }

    /// Whether there are so few records, all in memory, that a second thread would only cost time.
    fn is_tiny(&self) -> bool {
        let bytes: Option<u64> = self.inputs().map(Input::bytes_in_memory).sum();
        self.store.is_none()
            && !self.input.is_empty()
            && bytes.is_some_and(|bytes| bytes < 256 << 10)
    }

    pub(super) fn schema(&self, metric: Metric) -> Schema {
        let against_carry = (!self.against.is_empty()).then(|| self.against_carry.clone());
        Schema {
            score: if self.command == Command::Trim { "" } else { metric.column() },
            is_ranked: self.command == Command::Match,
            carry: self.carry.clone(),
            against_carry,
        }
    }

    /// One entry for each carried column of the results: its field name if `side` lists that field,
    /// and otherwise `None`.
    pub(super) fn carried(&self, side: &[String]) -> Vec<Option<String>> {
        let schema = self.schema(Metric::default());
        schema
            .carried()
            .into_iter()
            .map(|field| side.contains(field).then(|| field.clone()))
            .collect()
    }

    fn topology(&self) -> Result<Topology> {
        if self.hosts.as_deref() == Some(Path::new("slurm")) && self.process.is_none() {
            return slurm_hosts()
                .map(|(addresses, process)| Topology::Hosts { addresses, process });
        }
        let addresses =
            self.hosts.as_ref().map(|hosts| read_hosts(&self.resolve(hosts))).transpose()?;
        match (addresses, self.process, self.processes) {
            (Some(addresses), Some(process), _) if process >= addresses.len() => {
                Err(Error::usage(format!(
                    "{PROCESS} counts from 0, and the hosts file has only {}",
                    counted(addresses.len() as u64, "line")
                )))
            }
            (Some(addresses), Some(process), _) => Ok(Topology::Hosts { addresses, process }),
            (.., Some(count @ 2..)) => Ok(Topology::Processes(count)),
            _ => Ok(Topology::Alone),
        }
    }

    /// Where to find `inputs`, for a command that reads in one process and writes no result.
    pub(super) fn locations(&self, inputs: &[Input], runtime: &Runtime) -> Result<Locations> {
        let base = self.directory.clone().unwrap_or_default();
        let spools =
            Spools::fill(inputs.iter().filter_map(Input::path), &base, &runtime.layout.temp_dir)?;
        let remote = Some(super::session::remote_inputs(runtime));
        Ok(Locations { base, spools, remote, ..Locations::default() })
    }

    /// The options for reading the input. With a `store`, the fields that it was made from are the
    /// defaults.
    pub(super) fn read_options(
        &self,
        shape: Shape,
        runtime: &Runtime,
        store: Option<&Settings>,
    ) -> Result<ReadOptions> {
        let mut options = ReadOptions {
            fields: store
                .filter(|_| self.field.is_empty())
                .map_or(&self.field, |store| &store.fields)
                .clone(),
            id: self.id.clone().or(store.and_then(|store| store.id.clone())),
            legacy_ids: store.is_some_and(Settings::has_legacy_ids),
            legacy_values: store.is_some_and(Settings::has_legacy_values),
            has_weighted_fields: self.metric == Some(Metric::Tfidf),
            is_exact: store.map_or(self.metric == Some(Metric::Exact), Settings::is_exact),
            keep: self.keep.clone().unwrap_or_default(),
            group: store.map_or(&self.group, |store| &store.group).clone(),
            carry: self.carried(&self.carry),
            format: self.input_format()?,
            encoding: self.encoding()?,
            skip_bad: self.skip_bad,
            sheet: self.sheet.clone(),
            no_header: self.no_header,
            delimiter: self.delimiter.clone(),
            quote: self.quote.clone(),
            bits: self.bits.clone(),
            dimension: store.and_then(|store| store.dimension),
            control: runtime.control.clone(),
            ..ReadOptions::new(shape, &runtime.layout)
        };
        options.limits.max_record = self.max_record.unwrap_or(options.limits.max_record);
        Ok(options)
    }

    pub(super) fn input_format(&self) -> Result<Option<&'static dyn Format>> {
        let unknown = || {
            let names = format_names().collect::<Vec<_>>().join(", ");
            Error::usage(format!("{INPUT_FORMAT} must be one of {names}"))
        };
        self.input_format.as_ref().map(|name| format_named(name).ok_or_else(unknown)).transpose()
    }

    /// Looks up `--encoding` by its name in the WHATWG standard, or by Python's spelling of that
    /// name.
    pub(super) fn encoding(&self) -> Result<Option<&'static Encoding>> {
        let Some(name) = self.encoding.as_ref().map(|name| name.to_lowercase()) else {
            return Ok(None);
        };
        let spellings = [
            name.clone(),
            name.replace('_', "-"),
            name.replace(['-', '_'], ""),
            name.replace("-sig", "")
                .replace("16-", "16")
                .replace("cp932", "ms932")
                .replace("cp936", "gbk"),
        ];
        match spellings.iter().find_map(|name| Encoding::for_label_no_replacement(name.as_bytes()))
        {
            None => Err(Error::usage(format!(
                "{ENCODING} must be one such as windows-1252, shift_jis, gbk or utf-16le"
            ))),
            known => Ok(known),
        }
    }
}
