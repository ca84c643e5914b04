//! Turns an S3 client's error into a failure with a remedy.
//!
//! The client's own text is never shown: a refusal may quote the request, session token and all.

use std::io::ErrorKind::{self, AlreadyExists, InvalidInput, NotFound, Other, PermissionDenied};

use object_store::Error;
use object_store::client::HttpError;

use super::retry::{Failure, is_transient};

const CHECK_KEYS: &str = "check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE";

/// The text from `before` up to `after`.
fn between<'a>(text: &'a str, before: &str, after: &str) -> Option<&'a str> {
    text.split_once(before)?.1.split(after).next()
}

pub fn diagnose(error: Error) -> Failure {
    let text = error.to_string();
    let mut causes = std::iter::successors(Some(&error as &dyn std::error::Error), |e| e.source());
    if let Some(own) = causes.clone().find_map(|cause| cause.downcast_ref::<NoCredentials>()) {
        return Failure::permanent(PermissionDenied, own.to_string());
    }
    if text.contains("/latest/api/token") || text.contains("/latest/meta-data/") {
        return Failure::permanent(PermissionDenied, NoCredentials::found().to_string());
    }
    if causes.any(|cause| cause.is::<HttpError>()) {
        return Failure::of_transport(&error);
    }
    match error {
        Error::Precondition { .. } => Failure::changed(),
        Error::AlreadyExists { .. } if !text.contains("409") => {
            Failure::Permanent(AlreadyExists.into())
        }
        Error::InvalidPath { source } => Failure::permanent(
            InvalidInput,
            format!("a key there cannot be read: {source}; rename it, or name the other keys"),
        ),
        _ => of_answer(&text),
    }
}

/// From the status and the XML that the client quotes.
fn of_answer(text: &str) -> Failure {
    let status = between(text, "status code: ", " ").and_then(|status| status.parse().ok());
    let code = between(text, "<Code>", "<").unwrap_or_default();
    let said = || match (between(text, "<Message>", "<"), status) {
        (Some(message), _) => format!("{code}: {}", message.trim_end_matches('.')),
        (None, Some(status)) => format!("status {status}"),
        (None, None) => "the answer is not that of an S3 server".to_owned(),
    };
    let region = between(text, "<Region>", "<").filter(|region| !region.is_empty());
    let (kind, message): (ErrorKind, String) = match (code, status) {
        ("NoSuchBucket", _) => {
            (Other, "the bucket does not exist; check its name, and AWS_ENDPOINT_URL".into())
        }
        ("AuthorizationHeaderMalformed" | "PermanentRedirect" | "InvalidRegion", _) => {
            (Other, wrong_region(region))
        }
        _ if text.contains("redirect without LOCATION") => (Other, wrong_region(None)),
        ("InvalidAccessKeyId" | "SignatureDoesNotMatch" | "InvalidToken" | "InvalidTokenId", _) => {
            (PermissionDenied, format!("the keys were refused ({code}); {CHECK_KEYS}"))
        }
        ("ExpiredToken", _) => (PermissionDenied, "the session has expired; log in again".into()),
        ("RequestTimeTooSkewed", _) => (Other, "this machine's clock is wrong; set it".into()),
        ("SlowDown" | "InternalError" | "RequestTimeout" | "ConditionalRequestConflict", _) => {
            return Failure::Transient(said());
        }
        (_, Some(status)) if is_transient(status) => return Failure::Transient(said()),
        (_, Some(404)) => (NotFound, "there is no such object; check the key".into()),
        (_, Some(401 | 403)) => {
            (PermissionDenied, format!("{}; {CHECK_KEYS}, and what those may do there", said()))
        }
        (_, Some(_)) => (InvalidInput, said()),
        (_, None) => (Other, format!("{}; check AWS_ENDPOINT_URL", said())),
    };
    Failure::permanent(kind, message)
}

fn wrong_region(right: Option<&str>) -> String {
    format!("the bucket is in another region; set AWS_REGION to {}", right.unwrap_or("its own"))
}

/// There are no keys to sign a request with.
#[derive(Debug)]
pub struct NoCredentials(pub String);

impl NoCredentials {
    pub fn found() -> Self {
        Self(format!(
            "found no keys, and this machine has no role; {CHECK_KEYS}, \
             or set AWS_SKIP_SIGNATURE=true for a public bucket"
        ))
    }
}

impl std::fmt::Display for NoCredentials {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for NoCredentials {}
