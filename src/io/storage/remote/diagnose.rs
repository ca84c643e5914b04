//! Turns an S3 client's error into a failure with a remedy, by its type, status and code.
//!
//! The client's own message is neither searched nor shown. It contains the object's key, which may
//! be any text, and may quote the request with its session token.

use std::io::ErrorKind::{self, *};

use object_store::Error;
use object_store::client::HttpError;

use super::retry::{Failure, cause_of, is_transient};
use super::transport::Refusal;

pub const CHECK_KEYS: &str = "check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE";

pub fn diagnose(error: Error) -> Failure {
    if let Some(failure) = cause_of::<Failure>(&error) {
        return failure.clone();
    } else if let Some(refusal) = cause_of::<Refusal>(&error) {
        return of_refusal(refusal);
    } else if cause_of::<HttpError>(&error).is_some() {
        return Failure::of_transport(&error);
    }
    match error {
        Error::InvalidPath { source } => Failure::permanent(
            InvalidInput,
            format!("a key there cannot be read: {source}; rename it, or name the other keys"),
        ),
        Error::NotImplemented { .. } => Failure::permanent(Unsupported, "the store cannot do that"),
        _ => Failure::permanent(
            Other,
            "the answer is not that of an S3 server; check AWS_ENDPOINT_URL",
        ),
    }
}

/// Returns the bucket's region, if the request failed because it went to a different region.
pub fn right_region(error: &Error) -> Option<&str> {
    let refusal = cause_of::<Refusal>(error)?;
    refusal.region.as_deref().filter(|_| matches!(refusal.status, 301 | 307 | 400))
}

fn of_refusal(refusal: &Refusal) -> Failure {
    let code = refusal.code.as_str();
    let (kind, message): (ErrorKind, String) = match (code, refusal.status) {
        ("NoSuchBucket", _) => {
            (Other, "the bucket does not exist; check its name, and AWS_ENDPOINT_URL".into())
        }
        ("AuthorizationHeaderMalformed" | "InvalidRegion", _) | (_, 301 | 307) => {
            let region = refusal.region.as_deref().unwrap_or("its own");
            let remedy = format!("set AWS_REGION to {region}, and any AWS_ENDPOINT_URL to match");
            (Other, format!("the bucket is in another region; {remedy}"))
        }
        ("InvalidAccessKeyId" | "SignatureDoesNotMatch" | "InvalidToken" | "InvalidTokenId", _) => {
            (PermissionDenied, format!("the keys were refused ({code}); {CHECK_KEYS}"))
        }
        ("ExpiredToken", _) => (PermissionDenied, "the session has expired; log in again".into()),
        ("RequestTimeTooSkewed", _) => (Other, "this machine's clock is wrong; set it".into()),
        (code, status) if is_transient(status) || status == 409 || TRANSIENT.contains(&code) => {
            return Failure::Transient(refusal.to_string(), refusal.retry_after);
        }
        (_, 404) => (NotFound, "there is no such object; check the key".into()),
        (_, 304 | 412) => (AlreadyExists, "another object has that key".into()),
        ("NotImplemented", _) | (_, 501) => (Unsupported, refusal.to_string()),
        ("AccessDenied", _) | (_, 401 | 403) => {
            (PermissionDenied, format!("{refusal}; {CHECK_KEYS}, and what those may do there"))
        }
        _ => (InvalidInput, refusal.to_string()),
    };
    Failure::permanent(kind, message)
}

/// The codes of S3 and STS that ask for another attempt, whatever status they come with.
const TRANSIENT: [&str; 5] =
    ["SlowDown", "InternalError", "RequestTimeout", "Throttling", "IDPCommunicationError"];
