//! AWS keys that expire: those printed by a program, and those of a container's or a machine's
//! role. They are renewed shortly before they expire, so a run may outlast them.

use std::io::ErrorKind::PermissionDenied;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use jiff::{SignedDuration, Timestamp};
use object_store::CredentialProvider;
use object_store::aws::AwsCredential;
use reqwest::{Client, RequestBuilder};
use serde::Deserialize;
use tokio::sync::Mutex;

use super::diagnose::CHECK_KEYS;
use super::retry::{Failure, is_transient, retry_after};

const RENEW_BEFORE: SignedDuration = SignedDuration::from_mins(5);
/// The least time between renewals, so that short-lived keys are not renewed for every request.
const RENEW_AT_MOST_EVERY: SignedDuration = SignedDuration::from_secs(20);

#[derive(Debug)]
pub enum Source {
    /// A command that prints the keys, and its arguments.
    Program(Vec<String>),
    Container {
        url: String,
        token: Option<String>,
        /// A file with the authorisation token, which overrides `token`. It is read for each
        /// request, because it is rotated.
        token_file: Option<PathBuf>,
    },
    /// The URL of the instance metadata service.
    Machine(String),
    None,
}

#[derive(Debug)]
pub struct ExpiringKeys {
    source: Source,
    held: Mutex<Option<Held>>,
}

#[derive(Debug)]
struct Held {
    keys: Arc<AwsCredential>,
    expiry: Timestamp,
    renewal: Timestamp,
}

/// AWS keys as JSON. A credential program calls the session token `SessionToken`, and the container
/// and instance metadata services call it `Token`.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Issued {
    access_key_id: String,
    secret_access_key: String,
    session_token: Option<String>,
    token: Option<String>,
    expiration: Option<String>,
}

impl ExpiringKeys {
    pub fn new(source: Source) -> Arc<Self> {
        Arc::new(Self { source, held: Mutex::default() })
    }

    async fn get(&self) -> Result<Arc<AwsCredential>, Failure> {
        let mut held = self.held.lock().await;
        if let Some(held) = held.as_ref().filter(|held| Timestamp::now() < held.renewal) {
            return Ok(held.keys.clone());
        }
        let (keys, expiry) = match (self.source.keys(held.is_some()).await, &*held) {
            (Err(_), Some(old)) if Timestamp::now() < old.expiry => (old.keys.clone(), old.expiry),
            (outcome, _) => outcome?,
        };
        let renewal = expiry.checked_sub(RENEW_BEFORE).unwrap_or(expiry);
        let renewal = renewal.max(Timestamp::now() + RENEW_AT_MOST_EVERY).min(expiry);
        Ok(held.insert(Held { keys, expiry, renewal }).keys.clone())
    }
}

impl CredentialProvider for ExpiringKeys {
    type Credential = AwsCredential;

    fn get_credential<'a: 'f, 'f>(
        &'a self,
    ) -> BoxFuture<'f, object_store::Result<Arc<AwsCredential>>> {
        let failed = |cause| object_store::Error::Generic { store: "S3", source: Box::new(cause) };
        Box::pin(async move { self.get().await.map_err(failed) })
    }
}

impl Source {
    /// Fetches AWS keys from this source, and returns them with their expiry time.
    async fn keys(&self, is_renewal: bool) -> Result<(Arc<AwsCredential>, Timestamp), Failure> {
        let json = match self {
            Self::Program(command) => self.printed_by(command)?,
            Self::Container { url, token, token_file } => {
                let read = token_file.as_ref().map(std::fs::read_to_string).transpose();
                let read = read.map_err(|cause| self.fault(&format!("has no token: {cause}")))?;
                let mut request = self.client()?.get(url);
                if let Some(token) = read.as_ref().or(token.as_ref()) {
                    request = request.header("Authorization", token.trim());
                }
                self.answer_to(request, true).await?
            }
            Self::Machine(url) => self.of_machine(url, is_renewal).await?,
            Self::None => return Err(self.fault("")),
        };
        // The JSON parser's error is discarded, because it could quote a secret key.
        let issued: Issued = serde_json::from_str(&json).map_err(|_| self.fault("gave none"))?;
        let expiry = issued.expiration.map_or(Ok(Timestamp::MAX), |time| time.parse());
        let keys = AwsCredential {
            key_id: issued.access_key_id,
            secret_key: issued.secret_access_key,
            token: issued.session_token.or(issued.token),
        };
        Ok((keys.into(), expiry.map_err(|_| self.fault("gave an Expiration that is no time"))?))
    }

    fn printed_by(&self, command: &[String]) -> Result<String, Failure> {
        match Command::new(&command[0]).args(&command[1..]).stderr(Stdio::inherit()).output() {
            Ok(ran) if ran.status.success() => Ok(String::from_utf8_lossy(&ran.stdout).into()),
            Ok(ran) => Err(self.fault(&format!("ended with {}", ran.status))),
            Err(cause) => Err(self.fault(&format!("cannot be started: {cause}"))),
        }
    }

    async fn of_machine(&self, url: &str, is_renewal: bool) -> Result<String, Failure> {
        let (client, url) = (self.client()?, url.trim_end_matches('/'));
        let session = client
            .put(format!("{url}/latest/api/token"))
            .header("X-aws-ec2-metadata-token-ttl-seconds", "600");
        let token = self.answer_to(session, is_renewal).await?;
        let get = |role: &str| {
            let request =
                client.get(format!("{url}/latest/meta-data/iam/security-credentials/{role}"));
            self.answer_to(request.header("X-aws-ec2-metadata-token", &token), true)
        };
        get(get("").await?.trim()).await
    }

    /// Makes an HTTP client for the container or instance metadata service. Those are link-local,
    /// so the client uses no proxy.
    fn client(&self) -> Result<Client, Failure> {
        let builder = || {
            let builder = Client::builder().no_proxy().connect_timeout(Duration::from_secs(1));
            builder.timeout(Duration::from_secs(5))
        };
        let client = builder().build().or_else(|_| builder().tls_certs_only([]).build());
        client.map_err(|cause| self.fault(&format!("cannot be asked: {cause}")))
    }

    /// Sends a request to a credentials service and returns the body. Unless `must_exist`, no
    /// answer is taken to mean that there is no such service, and is not retried.
    async fn answer_to(
        &self,
        request: RequestBuilder,
        must_exist: bool,
    ) -> Result<String, Failure> {
        let lost = |error: reqwest::Error| match Failure::of_transport(&error) {
            _ if error.is_builder() || !must_exist => self.fault("cannot be reached"),
            Failure::Transient(cause, pause) => {
                Failure::Transient(format!("the service of the role's keys: {cause}"), pause)
            }
            permanent => permanent,
        };
        let response = request.send().await.map_err(lost)?;
        match response.status() {
            status if status.is_success() => response.text().await.map_err(lost),
            status if is_transient(status.as_u16()) => Err(Failure::Transient(
                format!("the service of the role's keys answers {status}"),
                retry_after(response.headers()),
            )),
            status => Err(self.fault(&format!("answers {status}"))),
        }
    }

    fn fault(&self, why: &str) -> Failure {
        let message = match self {
            Self::Program(_) => format!(
                "the program that gives the profile's keys {why}; \
                 see that `aws s3 ls` works with it"
            ),
            Self::Container { .. } => format!(
                "the service that gives the container's keys {why}; \
                 check the AWS_CONTAINER_* variables"
            ),
            Self::Machine(_) | Self::None => format!(
                "found no keys, and this machine has no role; {CHECK_KEYS}, \
                 or set AWS_SKIP_SIGNATURE=true for a public bucket"
            ),
        };
        Failure::permanent(PermissionDenied, message)
    }
}
