//! Keys that a program prints, as a profile's `credential_process` does. They are asked for again
//! shortly before they expire, so a run may outlast them.

use std::process::{Command, Stdio};
use std::sync::Arc;

use futures_util::future::BoxFuture;
use jiff::{SignedDuration, Timestamp};
use object_store::CredentialProvider;
use object_store::aws::AwsCredential;
use serde::Deserialize;
use tokio::sync::Mutex;

use super::diagnose::NoCredentials;

const RENEW_BEFORE: SignedDuration = SignedDuration::from_mins(5);
/// Keeps short-lived keys from being asked for with every request.
const RENEW_AT_MOST_EVERY: SignedDuration = SignedDuration::from_secs(20);

#[derive(Debug)]
pub struct CredentialProcess {
    command: Vec<String>,
    /// With the time at which to renew them.
    keys: Mutex<Option<(Arc<AwsCredential>, Timestamp)>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Printed {
    access_key_id: String,
    secret_access_key: String,
    session_token: Option<String>,
    expiration: Option<String>,
}

impl CredentialProcess {
    pub fn new(command: &[&str]) -> Self {
        Self { command: command.iter().map(|&word| word.into()).collect(), keys: Mutex::default() }
    }

    fn run(&self) -> Result<(Arc<AwsCredential>, Timestamp), NoCredentials> {
        let fault = |why: String| {
            NoCredentials(format!(
                "the program that gives the profile's keys {why}; \
                 see that `aws s3 ls` works with it"
            ))
        };
        let mut command = Command::new(&self.command[0]);
        let output = command.args(&self.command[1..]).stderr(Stdio::inherit()).output();
        let output = output.map_err(|cause| fault(format!("cannot be started: {cause}")))?;
        if !output.status.success() {
            return Err(fault(format!("ended with {}", output.status)));
        }
        // The parser's error could quote a key.
        let Ok(Printed { access_key_id, secret_access_key, session_token, expiration }) =
            serde_json::from_slice(&output.stdout)
        else {
            return Err(fault("printed none".into()));
        };
        let renewal = match expiration.map(|time| time.parse::<Timestamp>()) {
            Some(Ok(expiry)) => (expiry - RENEW_BEFORE).max(Timestamp::now() + RENEW_AT_MOST_EVERY),
            Some(Err(_)) => return Err(fault("printed an Expiration that is no time".into())),
            None => Timestamp::MAX,
        };
        let keys = AwsCredential {
            key_id: access_key_id,
            secret_key: secret_access_key,
            token: session_token,
        };
        Ok((Arc::new(keys), renewal))
    }
}

impl CredentialProvider for CredentialProcess {
    type Credential = AwsCredential;

    fn get_credential<'a: 'f, 'f>(
        &'a self,
    ) -> BoxFuture<'f, object_store::Result<Arc<AwsCredential>>> {
        Box::pin(async {
            let mut keys = self.keys.lock().await;
            if let Some((keys, _)) =
                keys.as_ref().filter(|(_, renewal)| Timestamp::now() < *renewal)
            {
                return Ok(keys.clone());
            }
            let failed =
                |cause| object_store::Error::Generic { store: "S3", source: Box::new(cause) };
            Ok(keys.insert(self.run().map_err(failed)?).0.clone())
        })
    }
}
