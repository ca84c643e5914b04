//! Requests to the Hugging Face Hub's HTTP API, with the user's token.

mod address;
mod commit;

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;

pub use address::{Address, is_hub};
pub use commit::Commit;
use reqwest::header::{AUTHORIZATION, HeaderValue, LINK};
use reqwest::{Client, RequestBuilder, Response, Url};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::http::{header, lost, refusal};
use super::retry::{Failure, with_retries};
use super::route::Server;
use super::variable;

/// A Hugging Face Hub client, configured by the same `HF_*` variables as the official client.
pub struct Hub {
    client: Client,
    endpoint: Url,
    authorization: Option<HeaderValue>,
}

impl Hub {
    pub fn new(client: Client) -> io::Result<Self> {
        let endpoint = variable("HF_ENDPOINT").unwrap_or("https://huggingface.co".into());
        let endpoint = Url::parse(&endpoint).ok().filter(|url| url.scheme().starts_with("http"));
        let endpoint = endpoint
            .ok_or_else(|| io::Error::other("HF_ENDPOINT must be a URL, such as https://HOST"))?;
        let authorization = token().map(|token| HeaderValue::try_from(format!("Bearer {token}")));
        let authorization = authorization.transpose().map_err(|_| {
            io::Error::other("HF_TOKEN, or the saved login, holds more than a token; log in again")
        })?;
        Ok(Self { client, endpoint, authorization })
    }

    /// Appends `parts` to the Hub's endpoint URL, escaping each as one path segment.
    fn url<'a>(&self, parts: impl IntoIterator<Item = &'a str>) -> Url {
        let mut url = self.endpoint.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(parts.into_iter().filter(|part| !part.is_empty()));
        }
        url
    }

    fn is_endpoint(&self, url: &Url) -> bool {
        url.origin() == self.endpoint.origin()
    }

    /// Builds a GET request. Adds the user's token only if `url` is on the Hub's own endpoint, so
    /// that a redirect cannot leak the token.
    pub fn request(&self, url: &Url) -> RequestBuilder {
        let request = self.client.get(url.clone());
        match self.authorization.clone().filter(|_| self.is_endpoint(url)) {
            Some(authorization) => request.header(AUTHORIZATION, authorization),
            None => request,
        }
    }

    /// Converts an error response into a `Failure` with Hub-specific advice. `None` on success.
    pub fn refusal(&self, response: &Response) -> Option<Failure> {
        // Only the Hub's endpoint gets the token, so only its 401 or 403 can be about the token.
        let status = self.is_endpoint(response.url()).then(|| response.status().as_u16());
        let log_in = "set HF_TOKEN or run `hf auth login`";
        let message = match (header(response, "x-error-code"), status) {
            (Some("RevisionNotFound"), _) => "the repository has no such revision".into(),
            (Some("GatedRepo"), _) => {
                format!("the repository is gated; accept its terms on the Hub, and {log_in}")
            }
            (Some("RepoNotFound"), _) | (_, Some(401)) => format!(
                "there is no such repository, or it is private, or the token was refused; \
                 check its name, which for a dataset starts with hf://datasets/, or {log_in}"
            ),
            (_, Some(403)) => {
                format!("the Hub denies access; {log_in} with a token that may read it")
            }
            _ => return refusal(response),
        };
        Some(Failure::permanent(ErrorKind::PermissionDenied, message))
    }

    /// Fetches and parses one page of JSON. Also returns the URL of the next page, if any.
    async fn json<T: DeserializeOwned>(
        self: &Arc<Self>,
        url: &Url,
    ) -> io::Result<(T, Option<Url>)> {
        let server = Server::Hub(self.clone());
        // Allow the time for a megabyte: a page that lists a thousand files can be slow to arrive.
        let (bytes, next) = with_retries(1 << 20, || async {
            let response = server.get(url, None).await?;
            let next = next_page(&response);
            Ok((response.bytes().await.map_err(lost)?, next))
        })
        .await?;
        match serde_json::from_slice(&bytes) {
            Ok(value) if next.as_ref() != Some(url) => Ok((value, next)),
            _ => Err(io::Error::other("the answer is not that of the Hub; check HF_ENDPOINT")),
        }
    }

    /// Resolves the address's revision, such as a branch or tag, to its current commit hash.
    pub async fn commit_of(self: &Arc<Self>, address: &Address) -> io::Result<String> {
        #[derive(Deserialize)]
        struct Revision {
            sha: String,
        }
        let Address { kind, owner, name, revision, .. } = address;
        let url = self.url(["api", kind, owner, name, "revision", revision]);
        Ok(self.json::<Revision>(&url).await?.0.sha)
    }
}

fn token() -> Option<String> {
    let is_true = |text: String| ["1", "ON", "YES", "TRUE"].contains(&&*text.to_uppercase());
    if variable("HF_HUB_DISABLE_IMPLICIT_TOKEN").is_some_and(is_true) {
        return None;
    }
    let user = || variable("HOME").map(PathBuf::from);
    let path = |name| match variable(name)?.split_once('/') {
        Some(("~", rest)) => Some(user()?.join(rest)),
        _ => variable(name).map(PathBuf::from),
    };
    let cache = || path("XDG_CACHE_HOME").or_else(|| Some(user()?.join(".cache")));
    let home = || path("HF_HOME").or_else(|| Some(cache()?.join("huggingface")));
    let file = || path("HF_TOKEN_PATH").or_else(|| Some(home()?.join("token")));
    let given = variable("HF_TOKEN").or_else(|| variable("HUGGING_FACE_HUB_TOKEN"));
    let token = given.or_else(|| std::fs::read_to_string(file()?).ok())?;
    Some(token.trim().to_owned()).filter(|token| !token.is_empty())
}

fn next_page(response: &Response) -> Option<Url> {
    let links = response.headers().get_all(LINK).iter().filter_map(|link| link.to_str().ok());
    let mut links = links.flat_map(|links| links.split('<')).filter_map(|l| l.split_once('>'));
    let (target, _) = links.find(|(_, rest)| rest.replace('"', "").contains("rel=next"))?;
    response.url().join(target).ok()
}
