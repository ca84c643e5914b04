//! Chooses the metric and the columns for a `match` that names none, by looking at the input.

use super::session::Session;
use super::weights::is_named;
use super::{Command, Job};
use crate::error::Result;
use crate::exec::Runtime;
use crate::io::{Corpus, Input, ReadOptions, Reader, fields_listed};
use crate::metric::{Content, Metric, Shape};
use crate::setting::FIELD;

/// How many records are read to choose the metric and the columns.
const SAMPLE: usize = 100;

/// The main inputs or the `--against` inputs, with the options for reading them as text.
struct Side<'a> {
    session: &'a Session<'a>,
    inputs: &'a [Input],
    options: ReadOptions,
}

impl Session<'_> {
    /// Returns the job, with the metric and columns of a `match` filled in from its input. All
    /// processes must call this together.
    pub fn resolved_job(&self, runtime: &Runtime) -> Result<Job> {
        let mut job = self.job.clone();
        if job.command != Command::Match || job.metric.is_some_and(|it| it.shape() != Shape::Text) {
            return Ok(job);
        }
        let options = job.read_options(Shape::Text, runtime, None)?;
        let options = ReadOptions {
            skip_bad: false,
            has_weighted_fields: true,
            takes_sparse: true,
            ..options
        };
        let other = Side {
            session: self,
            inputs: &self.job.against,
            options: job.against_options(&options),
        };
        let own = Side { session: self, inputs: &self.job.input, options };
        let metric = *job.metric.get_or_insert_with(|| match own.holds_vectors() {
            true => Metric::Cosine,
            false => Metric::Tfidf,
        });
        if metric == Metric::Tfidf && job.fold.is_empty() {
            job.fold.push("spelling".into());
        }
        if metric.shape() == Shape::Text {
            let (own_columns, other_columns) = (own.columns(), other.columns());
            if own_columns.is_some() || other_columns.is_some() {
                let fields = |side: Side| match side.options.fields {
                    none if none.is_empty() => vec!["text".into()],
                    fields => fields,
                };
                job.field = own_columns.unwrap_or_else(|| fields(own));
                let mut message = format!("comparing the columns {:?}", job.field);
                if !job.against.is_empty() {
                    job.against_field = other_columns.unwrap_or_else(|| fields(other));
                    message += &format!(" with {:?}", job.against_field);
                }
                self.context.say(format!("{message}; {FIELD} names others"));
            }
        }
        job.check().map(|()| job)
    }
}

impl Side<'_> {
    /// Finds and opens this side's files. Callers need not report an error, because the run itself
    /// will meet the same one.
    fn discover(&self, shape: Shape, fields: &[String]) -> Result<Corpus> {
        let options = ReadOptions { shape, fields: fields.into(), ..self.options.clone() };
        Corpus::discover(self.inputs, options, &self.session.locations)
    }

    /// Calls `each` with the content of the first records, or with `None` for a record that cannot
    /// be read as text.
    fn sample(&self, fields: &[String], mut each: impl FnMut(Option<Content>)) -> Result<()> {
        let (corpus, mut count) = (self.discover(Shape::Text, fields)?, 0);
        Reader::alone(&corpus).read_all(|entry| {
            each(entry.record.ok().map(|record| record.content));
            count += 1;
            Ok(count < SAMPLE)
        })
    }

    fn holds_vectors(&self) -> bool {
        let (fields, mut has_text, mut has_set) = (&self.options.fields, false, false);
        let note = |content: Option<Content>| {
            let text = content.and_then(Content::text).unwrap_or_default();
            has_text |= text.trim().starts_with(|first| first != '[');
            has_set |= matches!(content, Some(Content::Set(_))) && !self.is_vector_field();
        };
        self.sample(fields, note).ok();
        let are_vectors = |Corpus { options, .. }| {
            options.dimension.is_some() && (options.takes_sparse || !has_set)
        };
        !has_text && self.discover(Shape::Vector, fields).is_ok_and(are_vectors)
    }

    /// Whether the compared field is named `vector` or `embedding`. In any other field, a list of
    /// whole numbers is taken for a set.
    fn is_vector_field(&self) -> bool {
        matches!(&self.options.fields[..], [name] if is_named(name, "vector") || is_named(name, "embedding"))
    }

    /// If no field is named and the table lacks the default one, returns the columns to compare:
    /// all but the id and `--group` columns. Otherwise returns `None`.
    fn columns(&self) -> Option<Vec<String>> {
        let ReadOptions { fields, id, group, .. } = &self.options;
        let fault = fields.is_empty().then(|| self.discover(Shape::Text, fields).err())??;
        let mut columns = fields_listed(fault.unspelt())?;
        // pandas saves its row numbers in a column with no name.
        let others = group.iter().chain(id).map(String::as_str).chain(["id", "", "Unnamed: 0"]);
        columns.retain(|column| !others.clone().any(|other| is_named(column, other)));

        // The first field weighs most, so put first a column of words, not one of codes or numbers.
        let mut wordiness = vec![0; columns.len()];
        let is_wordy = |text: &str| {
            text.contains(char::is_alphabetic)
                && (text.contains(' ') || !text.contains(char::is_numeric))
        };
        let count = |content: Option<Content>| {
            for (votes, field) in
                wordiness.iter_mut().zip(content.iter().flat_map(|it| it.fields()))
            {
                *votes +=
                    if field.text().is_some_and(|text| is_wordy(text.trim())) { 1 } else { -1 };
            }
        };
        self.sample(&columns, count).ok();
        if let Some(first) = wordiness.iter().position(|&votes| votes > 0) {
            columns[..=first].rotate_right(1);
        }
        Some(columns).filter(|columns| !columns.is_empty())
    }
}
