//! When a request is tried again, and for how long it may stall.

use std::error::Error;
use std::fmt;
use std::io::{self, ErrorKind};
use std::time::Duration;

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use reqwest::header::HeaderMap;

const DEFAULT_ATTEMPTS: u64 = 11;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(15);
/// The longest pause before a retry that a server may ask for. Longer requests are cut to this.
const LONGEST_ASKED_PAUSE: Duration = Duration::from_secs(300);
const DEFAULT_STALL_SECONDS: u64 = 30;

/// Why one attempt at a request failed. No message holds a secret, or a URL's query.
#[derive(Clone, Debug)]
pub enum Failure {
    /// A failure worth retrying (throttling, a server fault, a lost connection or a stall), with
    /// any pause that the server asks for.
    Transient(String, Option<Duration>),
    Permanent(ErrorKind, String),
}

impl Failure {
    pub fn transient(message: impl Into<String>) -> Self {
        Self::Transient(message.into(), None)
    }

    pub fn permanent(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self::Permanent(kind, message.into())
    }

    pub fn changed() -> Self {
        Self::permanent(ErrorKind::Other, "it changed during the run; run again when it is still")
    }

    /// Classifies the error of a request that got no answer. Uses only the root cause's message,
    /// because the others contain the URL, which may hold a secret.
    pub fn of_transport(error: &(dyn Error + 'static)) -> Self {
        let cause = causes(error).last().unwrap_or(error).to_string();
        let cause = cause.split(" for url").next().unwrap_or_default();
        match cause_of(error) {
            Some(rustls::Error::InvalidCertificate(_)) => Self::permanent(
                ErrorKind::Other,
                format!(
                    "{cause}; if you trust its issuer, name that certificate in SSL_CERT_FILE, \
                     or for S3 in AWS_CA_BUNDLE"
                ),
            ),
            _ => Self::transient(cause),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Permanent(error.kind(), error.to_string())
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Transient(message, _) | Self::Permanent(_, message)) = self;
        f.write_str(message)
    }
}

impl Error for Failure {}

/// Iterates over an error and its causes, including the error that an `io::Error` wraps, which
/// `source` would skip.
fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| match error.downcast_ref::<io::Error>() {
        Some(error) => error.get_ref().map(|wrapped| wrapped as _),
        None => error.source(),
    })
}

/// The first error of this type among `error` and its causes.
pub fn cause_of<'a, T: Error + 'static>(error: &'a (dyn Error + 'static)) -> Option<&'a T> {
    causes(error).find_map(|cause| cause.downcast_ref())
}

/// Returns the pause that a server asks for in `Retry-After`, as seconds or a date. The Hugging
/// Face Hub uses `RateLimit` instead, with the time until its quota resets.
pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name: &str| headers.get(name)?.to_str().ok();
    let until_reset = || text("ratelimit")?.split_once("r=0;t=")?.1.split([';', ',']).next();
    let text = text("retry-after").or_else(until_reset)?.trim();
    text.parse().map(Duration::from_secs).ok().or_else(|| {
        let date = DateTimeParser::new().parse_timestamp(text).ok()?;
        date.duration_since(Timestamp::now()).try_into().ok()
    })
}

/// Whether a status asks the client to come back later.
pub fn is_transient(status: u16) -> bool {
    matches!(status, 408 | 429 | 500..) && status != 501
}

fn setting(variable: &str, default: u64) -> u64 {
    std::env::var(variable).ok().and_then(|text| text.parse().ok()).unwrap_or(default).max(1)
}

/// Fails `step` if it outlasts the stall timeout, plus the time that a slow link needs for `bytes`.
pub async fn unless_stalled<T>(
    bytes: usize,
    step: impl Future<Output = Result<T, Failure>>,
) -> Result<T, Failure> {
    const SLOW_BYTES_PER_SECOND: usize = 64 << 10;
    let seconds = setting("NEARJOIN_STALL_TIMEOUT", DEFAULT_STALL_SECONDS)
        .saturating_add((bytes / SLOW_BYTES_PER_SECOND) as u64);
    let outcome = tokio::time::timeout(Duration::from_secs(seconds), step).await;
    outcome.unwrap_or_else(|_| Err(Failure::transient(format!("no answer for {seconds} s"))))
}

/// Counts one request's consecutive failures, to choose the pause before each retry.
#[derive(Default)]
pub struct Backoff {
    failures: u32,
}

impl Backoff {
    /// Sleeps until the next attempt, or returns the error if there is to be none. The pause
    /// doubles each time, and is partly random so that workers throttled together do not retry
    /// together.
    pub async fn after(&mut self, failure: Failure) -> io::Result<()> {
        self.failures += 1;
        let asked = match failure {
            Failure::Permanent(kind, message) => return Err(io::Error::new(kind, message)),
            Failure::Transient(cause, _)
                if u64::from(self.failures) >= setting("AWS_MAX_ATTEMPTS", DEFAULT_ATTEMPTS) =>
            {
                return Err(io::Error::other(format!(
                    "{cause}, on each of {} attempts; check the server's address and the network",
                    self.failures
                )));
            }
            Failure::Transient(_, asked) => asked.unwrap_or_default().min(LONGEST_ASKED_PAUSE),
        };
        let pause = FIRST_PAUSE.saturating_mul(2u32.saturating_pow(self.failures - 1));
        let pause = pause.min(LONGEST_PAUSE).mul_f64(rand::random_range(0.5..1.0));
        tokio::time::sleep(asked + pause).await;
        Ok(())
    }
}

/// Retries a request until it succeeds, fails permanently or runs out of attempts. The answer must
/// be short, because the timeout allows only for sending `bytes`.
pub async fn with_retries<T, F>(bytes: usize, request: impl Fn() -> F) -> io::Result<T>
where
    F: Future<Output = Result<T, Failure>>,
{
    let mut backoff = Backoff::default();
    loop {
        match unless_stalled(bytes, request()).await {
            Ok(answer) => return Ok(answer),
            Err(failure) => backoff.after(failure).await?,
        }
    }
}
