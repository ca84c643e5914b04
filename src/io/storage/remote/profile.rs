//! A profile of the AWS tools, from their `config` and `credentials` files.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::variable;

/// The settings of an AWS profile, by name. Those nested under `s3 =` have names such as
/// `s3.endpoint_url`.
pub type Profile = BTreeMap<String, String>;

/// Reads a profile from the AWS `config` and `credentials` files, including the `services` section
/// that it names. Empty if there is no such profile.
pub fn read(name: &str) -> io::Result<Profile> {
    let config = text_of("AWS_CONFIG_FILE", "config")?;
    let credentials = text_of("AWS_SHARED_CREDENTIALS_FILE", "credentials")?;
    let mut profile = Profile::new();
    for text in [&config, &credentials] {
        profile.extend(section(text, &[name]));
        profile.extend(section(text, &["profile", name]));
    }
    if let Some(services) = profile.get("services") {
        let settings = section(&config, &["services", services]);
        if settings.is_empty() {
            return Err(io::Error::other(format!(
                "the profile {name:?} names [services {services}], which the AWS config file lacks"
            )));
        }
        profile.extend(settings);
    }
    Ok(profile)
}

fn text_of(named_by: &str, file: &str) -> io::Result<String> {
    let usual = || Some(Path::new(&variable("HOME")?).join(".aws").join(file));
    let Some(path) = variable(named_by).map(PathBuf::from).or_else(usual) else {
        return Ok(String::new());
    };
    match fs::read_to_string(&path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(String::new()),
        read => read.map_err(|cause| io::Error::other(format!("{}: {cause}", path.display()))),
    }
}

/// Returns the settings in the INI section whose heading has these words, as in `[profile work]`.
fn section(text: &str, heading: &[&str]) -> Profile {
    let (mut settings, mut is_inside, mut service) = (Profile::new(), false, None);
    for line in text.lines().filter(|line| !line.trim_start().starts_with(['#', ';'])) {
        if let Some((title, _)) =
            line.trim().strip_prefix('[').and_then(|rest| rest.split_once(']'))
        {
            let words = title.trim().splitn(heading.len(), [' ', '\t']);
            is_inside = words.map(|word| word.trim().trim_matches('"')).eq(heading.iter().copied());
            service = None;
        } else if let Some((key, value)) = line.split_once('=').filter(|_| is_inside) {
            let is_indented = key.starts_with([' ', '\t']);
            let (mut key, value) = (key.trim().to_lowercase(), value.trim());
            match &service {
                Some(service) if is_indented => key = format!("{service}.{key}"),
                _ => service = value.is_empty().then(|| key.clone()),
            }
            settings.extend((!value.is_empty()).then(|| (key, value.into())));
        }
    }
    settings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_section_has_its_own_settings_and_those_of_each_service() {
        let text = "[default]\nregion=a\n[profile work] # mine\r\nRegion = b\n; x = 1\n\
                    sqs =\n  url = no\ns3 =\n  url = yes\nkey = c=d\n[services work]\nz=1";
        let settings = [("region", "b"), ("sqs.url", "no"), ("s3.url", "yes"), ("key", "c=d")];
        let settings = settings.map(|(key, value)| (key.into(), value.into()));
        assert_eq!(section(text, &["profile", "work"]), settings.into());
        assert!(section(text, &["work"]).is_empty());
    }
}
