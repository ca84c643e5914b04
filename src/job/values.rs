//! How the value of a setting is parsed from text and written back, the same for every front end.

use std::ffi::OsStr;
use std::fmt::{self, Display};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::str::FromStr;

use serde_json::{Value, json};

use crate::io::output::OutputFormat;
use crate::io::{Input, Keep};
use crate::metric::{Metric, MostHolders};
use crate::plan::Cascade;
use crate::size::Size;
use crate::text::Shingle;

/// A threshold or a radius. It keeps its decimal digits, so that a similarity of exactly 4/5 meets
/// 0.8. It parses from a string, or converts from an `f64` as the shortest decimal for that number.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Limit(pub(super) String);

impl From<f64> for Limit {
    fn from(number: f64) -> Self {
        Self(number.to_string())
    }
}

impl FromStr for Limit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.parse::<f64>().map(|_| Self(text.into())).map_err(|_| "expected a number".into())
    }
}

impl Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Arity {
    Switch,
    One,
    Many,
}

pub trait HasArity {
    const ARITY: Arity;
}

/// A field of `Job`, which can be set from text and written as JSON.
pub trait Slot {
    fn set(&mut self, text: &OsStr) -> Result<(), String>;

    /// The field's value, or `None` if it is not set. An input of records in memory becomes null.
    fn to_json(&self) -> Option<Value>;
}

impl HasArity for bool {
    const ARITY: Arity = Arity::Switch;
}

impl Slot for bool {
    fn set(&mut self, text: &OsStr) -> Result<(), String> {
        *self = utf8(text)?.parse().map_err(|_| "expected true or false")?;
        Ok(())
    }

    fn to_json(&self) -> Option<Value> {
        self.then_some(true.into())
    }
}

impl<T: Scalar> HasArity for Option<T> {
    const ARITY: Arity = Arity::One;
}

/// `--keep` may be repeated, although a single `Keep` holds all its rules.
impl HasArity for Option<Keep> {
    const ARITY: Arity = Arity::Many;
}

impl Slot for Option<Keep> {
    fn set(&mut self, text: &OsStr) -> Result<(), String> {
        let rule: Keep = utf8(text)?.parse()?;
        *self = Some(self.take().into_iter().rfold(rule, |rule, earlier| earlier.then(rule)));
        Ok(())
    }

    fn to_json(&self) -> Option<Value> {
        Some(match &self.as_ref()?.rules()[..] {
            [only] => only.to_string().into(),
            rules => rules.iter().map(ToString::to_string).collect(),
        })
    }
}

impl<T: Scalar> Slot for Option<T> {
    fn set(&mut self, text: &OsStr) -> Result<(), String> {
        T::parse(text).map(|value| *self = Some(value))
    }

    fn to_json(&self) -> Option<Value> {
        self.as_ref().map(T::to_json)
    }
}

impl<T> HasArity for Vec<T> {
    const ARITY: Arity = Arity::Many;
}

impl<T: Scalar> Slot for Vec<T> {
    fn set(&mut self, text: &OsStr) -> Result<(), String> {
        T::parse(text).map(|value| self.push(value))
    }

    fn to_json(&self) -> Option<Value> {
        (!self.is_empty()).then(|| self.iter().map(T::to_json).collect())
    }
}

/// A single value of a setting. The output of `to_json` must parse back to the same value.
trait Scalar: Sized {
    fn parse(text: &OsStr) -> Result<Self, String>;
    fn to_json(&self) -> Value;
}

fn utf8(text: &OsStr) -> Result<&str, String> {
    text.to_str().ok_or_else(|| "expected UTF-8".into())
}

/// Implements `Scalar` through `FromStr`. If `$expected` is `Some`, it replaces the parser's error
/// message, which is not written for users.
macro_rules! scalars {
    ($($($type:ty),+ => $expected:expr, $to_json:expr;)+) => {$($(
        impl Scalar for $type {
            fn parse(text: &OsStr) -> Result<Self, String> {
                let expected: Option<&str> = $expected;
                utf8(text)?.parse::<Self>().map_err(|fault| expected.map_or(fault.to_string(), String::from))
            }

            fn to_json(&self) -> Value {
                let to_json: fn(&Self) -> Value = $to_json;
                to_json(self)
            }
        }
    )+)+};
}

scalars! {
    usize, u64 => Some("expected a whole number"), |&number| number.into();
    f64 => Some("expected a number"), |&number| number.into();
    Size => None, |size| size.0.into();
    String, Limit, Metric, MostHolders, Shingle, Cascade, OutputFormat => None, |value| value.to_string().into();
}

impl Scalar for PathBuf {
    fn parse(text: &OsStr) -> Result<Self, String> {
        if text.is_empty() { Err("expected a path".into()) } else { Ok(text.into()) }
    }

    /// A path that is not UTF-8 is written as `{"bytes": [...]}`.
    fn to_json(&self) -> Value {
        self.to_str().map_or_else(|| json!({"bytes": self.as_os_str().as_bytes()}), Value::from)
    }
}

impl Scalar for Input {
    fn parse(text: &OsStr) -> Result<Self, String> {
        PathBuf::parse(text).map(Self::from)
    }

    fn to_json(&self) -> Value {
        self.path().map_or(Value::Null, |path| path.to_owned().to_json())
    }
}
