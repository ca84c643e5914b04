//! The columns of each result table, with those that `--carry` adds.

use super::{Cell, ResultTable};
use crate::io::record::labels::split_carried;

#[derive(Clone, Debug, Default)]
pub struct Schema {
    /// `similarity` or `distance`, or empty for a run that pairs no records.
    pub score: &'static str,
    /// Whether pairs have the columns that `match` adds.
    pub is_ranked: bool,
    pub carry: Vec<String>,
    /// What the other side carries, where there is one.
    pub against_carry: Option<Vec<String>>,
}

#[derive(Clone)]
pub(super) struct Column {
    pub name: String,
    pub kind: Kind,
    source: Source,
}

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Text,
    Integer,
    Number,
    Flag,
}

/// Where a column's value is among the cells that a stage gives.
#[derive(Clone, Copy, PartialEq)]
enum Source {
    Cell(usize),
    /// The cell names a record, and has its carried values after its id.
    Id(usize),
    /// Such a cell, and the place of one of those values.
    Carried(usize, usize),
}

impl From<&'static str> for Schema {
    fn from(score: &'static str) -> Self {
        Self { score, ..Self::default() }
    }
}

impl Schema {
    /// The fields that either side carries, each once. A record's values are in this order.
    pub fn carried(&self) -> Vec<&String> {
        let mut fields = Vec::new();
        for field in self.carry.iter().chain(self.against_carry.iter().flatten()) {
            if !fields.contains(&field) {
                fields.push(field);
            }
        }
        fields
    }

    pub(super) fn columns(&self, table: ResultTable) -> Vec<Column> {
        use Kind::{Flag, Integer, Number, Text};
        let score = (self.score, Number);
        // The first `ids` columns name records.
        let (ids, plain): (_, &[_]) = match table {
            ResultTable::Pairs if self.is_ranked => (
                2,
                &[
                    ("a", Text),
                    ("b", Text),
                    score,
                    ("rank", Integer),
                    ("mutual", Flag),
                    ("likely", Flag),
                ],
            ),
            ResultTable::Review => (
                0,
                &[
                    ("a", Text),
                    ("b", Text),
                    score,
                    ("a_text", Text),
                    ("b_text", Text),
                    ("same", Text),
                ],
            ),
            ResultTable::Pairs => (2, &[("a", Text), ("b", Text), score]),
            ResultTable::Clusters => (2, &[("id", Text), ("cluster", Text), ("size", Integer)]),
            ResultTable::Cuts => {
                (0, &[("id", Text), ("start", Integer), ("end", Integer), ("source", Text)])
            }
            ResultTable::Removed if self.score.is_empty() => (0, &[("id", Text)]),
            ResultTable::Removed => (2, &[("id", Text), ("kept", Text), score]),
            ResultTable::Losses => {
                (0, &[("source", Text), ("kept_source", Text), ("records", Integer)])
            }
            ResultTable::Matched => (1, &[("id", Text), ("matches", Integer), score]),
            ResultTable::Rejected => (0, &[("file", Text), ("line", Integer), ("reason", Text)]),
            ResultTable::PairChanges => (2, &[("a", Text), ("b", Text), score, ("diff", Integer)]),
            ResultTable::ClusterChanges => {
                (2, &[("id", Text), ("cluster", Text), ("diff", Integer)])
            }
        };
        let all = self.carried();
        let source = |cell| {
            if cell < ids && !all.is_empty() { Source::Id(cell) } else { Source::Cell(cell) }
        };
        let column = |(cell, &(name, kind)): (usize, &(&str, Kind))| Column {
            name: name.into(),
            kind,
            source: source(cell),
        };
        let mut columns: Vec<_> = plain.iter().enumerate().map(column).collect();
        let mut carry = |cell: usize, prefix: &str, is_shown: &dyn Fn(&String) -> bool| {
            for (place, field) in all.iter().enumerate().filter(|(_, field)| is_shown(field)) {
                let mut name = format!("{prefix}{field}");
                // SQL engines do not tell names apart by their case.
                while columns.iter().any(|column| column.name.eq_ignore_ascii_case(&name)) {
                    name.insert_str(0, "carried_");
                }
                columns.push(Column { name, kind: Text, source: Source::Carried(cell, place) });
            }
        };
        let is_own = |field: &String| self.carry.contains(field);
        match table {
            ResultTable::Pairs => {
                carry(0, "a_", &is_own);
                carry(1, "b_", &|field| {
                    self.against_carry.as_ref().unwrap_or(&self.carry).contains(field)
                });
            }
            ResultTable::Clusters => carry(0, "", &|_| true),
            ResultTable::Removed => carry(0, "", &is_own),
            _ => {}
        }
        columns
    }
}

/// Shows a stage's row as the columns have it.
#[inline]
pub(super) fn with_columns<T>(
    columns: &[Column],
    cells: &[Cell],
    show: impl FnOnce(&[Cell]) -> std::io::Result<T>,
) -> std::io::Result<T> {
    if columns[0].source == Source::Cell(0) {
        return show(cells);
    }
    let split = |cell: usize| {
        if let Cell::Text(name) = cells[cell] { split_carried(name) } else { ("", "[]") }
    };
    let [first, second]: [serde_json::Result<Vec<Option<String>>>; 2] =
        [0, 1].map(|cell| serde_json::from_str(split(cell).1));
    let carried = [first?, second?];
    let cell = |column: &Column| match column.source {
        Source::Cell(cell) => cells[cell],
        Source::Id(cell) => Cell::Text(split(cell).0),
        Source::Carried(cell, place) => {
            carried[cell].get(place).and_then(Option::as_deref).map_or(Cell::Null, Cell::Text)
        }
    };
    show(&columns.iter().map(cell).collect::<Vec<_>>())
}
