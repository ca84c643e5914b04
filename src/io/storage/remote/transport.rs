//! Stands between the S3 client and the network, and turns each refusal into a typed error. The
//! client's own errors keep neither the status nor the headers.

use std::fmt;
use std::time::Duration;

use futures_util::future::BoxFuture;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    ReqwestConnector,
};
use object_store::{Certificate, ClientOptions};
use reqwest::header::RANGE;
use reqwest::{Method, StatusCode};

use super::retry::{Failure, retry_after};

/// An S3 server's error response.
#[derive(Debug)]
pub struct Refusal {
    pub status: u16,
    /// The S3 error code, such as `NoSuchBucket`. Empty if the response has no body, as for HEAD.
    pub code: String,
    pub message: Option<String>,
    /// The bucket's region, if the response names it.
    pub region: Option<String>,
    pub retry_after: Option<Duration>,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.message {
            Some(message) => write!(f, "{}: {}", self.code, message.trim_end_matches('.')),
            None => write!(f, "status {}", self.status),
        }
    }
}

impl std::error::Error for Refusal {}

/// Makes the S3 client's HTTP connections. Any certificates it holds replace the system's roots.
#[derive(Clone, Debug)]
pub struct Connector(pub Vec<Certificate>);

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let mut options = options.clone();
        for certificate in self.0.iter().cloned() {
            options = options.with_root_certificate(certificate).with_no_system_certificates(true);
        }
        Ok(HttpClient::new(Transport(ReqwestConnector::default().connect(&options)?)))
    }
}

#[derive(Debug)]
struct Transport(HttpClient);

impl HttpService for Transport {
    fn call<'a: 'f, 'f>(
        &'a self,
        request: HttpRequest,
    ) -> BoxFuture<'f, Result<HttpResponse, HttpError>> {
        Box::pin(self.send(request))
    }
}

impl Transport {
    async fn send(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let (is_post, has_range) =
            (request.method() == Method::POST, request.headers().contains_key(RANGE));
        let response = self.0.execute(request).await?;
        let status = response.status();
        if has_range && status == StatusCode::OK {
            let failure = Failure::permanent(
                std::io::ErrorKind::Unsupported,
                "the answer is not that of an S3 server; check AWS_ENDPOINT_URL, and any proxy",
            );
            return Err(HttpError::new(HttpErrorKind::Unknown, failure));
        } else if status.is_success() && !is_post {
            return Ok(response);
        }

        // Completing an upload and deleting keys may fail after the server has sent a 200.
        let (head, body) = response.into_parts();
        let body = String::from_utf8_lossy(&body.bytes().await?).into_owned();
        let error = element(&body, "Error");
        if status.is_success() && error.is_none() {
            // The S3 client treats these words as an error even inside an object's key, so hide
            // them with XML escapes.
            let body =
                body.replace("SlowDown", "&#83;lowDown").replace("InternalE", "&#73;nternalE");
            return Ok(HttpResponse::from_parts(head, body.into()));
        }
        let field = |name| element(error?, name).filter(|text| !text.is_empty());
        let region = head.headers.get("x-amz-bucket-region").and_then(|name| name.to_str().ok());
        // The region becomes part of a host name, so accept only letters, digits and hyphens.
        let is_region = |name: &&str| name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
        let refusal = Refusal {
            status: status.as_u16(),
            code: field("Code").unwrap_or_default().into(),
            message: field("Message").map(String::from),
            region: region.or(field("Region")).filter(is_region).map(String::from),
            retry_after: retry_after(&head.headers),
        };
        Err(HttpError::new(HttpErrorKind::Unknown, refusal))
    }
}

/// Returns the content of the first XML element called `name`.
fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    let rest = xml.split_once(&format!("<{name}>")).map(|(_, rest)| rest);
    let rest = rest.or_else(|| Some(xml.split_once(&format!("<{name} "))?.1.split_once('>')?.1))?;
    Some(rest.split_once(&format!("</{name}>"))?.0)
}
