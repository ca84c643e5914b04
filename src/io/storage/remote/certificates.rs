//! Which certificates to trust in place of the system's.

use std::{fs, io};

use super::variable;

/// Reads the certificates in a PEM file. `setting` names the source of `path`, for error messages.
pub fn read<C, E>(
    path: &str,
    setting: &str,
    parse: impl Fn(&[u8]) -> Result<Vec<C>, E>,
) -> io::Result<Vec<C>> {
    let fault = |why| io::Error::other(format!("{path}: {why}; check {setting}"));
    let pem = fs::read(path).map_err(|cause| fault(cause.to_string()))?;
    let certificates = parse(&pem).ok().filter(|all| !all.is_empty());
    certificates.ok_or_else(|| fault("it holds no certificate in PEM form".into()))
}

/// On macOS, whose TLS verifier uses only the keychain, reads the certificates in `SSL_CERT_FILE`.
/// Elsewhere returns none, because the verifier reads that file itself.
pub fn from_environment<C, E>(parse: impl Fn(&[u8]) -> Result<Vec<C>, E>) -> io::Result<Vec<C>> {
    let path = variable("SSL_CERT_FILE").filter(|_| cfg!(target_os = "macos"));
    path.map_or(Ok(Vec::new()), |path| read(&path, "SSL_CERT_FILE", parse))
}
