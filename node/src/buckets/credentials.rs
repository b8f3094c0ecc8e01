//! Stored secrets for other servers, from the environment or a file.

use std::{fs, io, path::Path};

use zeroize::Zeroizing;

use crate::error::{Error, Result, on};

/// The file in a data folder that holds S3 credentials, in the format of `~/.aws/credentials`.
const S3_FILE: &str = "s3-credentials";
/// The file in a data folder that holds the token for purges.
const TOKEN_FILE: &str = "purge-token";

pub(crate) type Secret = Zeroizing<String>;

#[derive(PartialEq, Eq)]
pub(crate) struct Credentials {
    pub(crate) key_id: Secret,
    pub(crate) secret: Secret,
    pub(crate) token: Option<Secret>,
}

pub(crate) fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

pub(crate) fn read(path: &Path) -> Result<Option<Secret>> {
    let bytes = match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        bytes => Zeroizing::new(bytes.map_err(on(path))?),
    };
    let text =
        scrim_proto::text::decode(&bytes).map_err(|error| Error::Request(format!("{}: {error}", path.display())))?;
    Ok(Some(Zeroizing::new(text)))
}

impl Credentials {
    /// A named profile comes from the file. Otherwise the environment comes first.
    pub(crate) fn find(data_dir: &Path, profile: Option<&str>) -> Result<Self> {
        if let Some(credentials) = Self::from(variable).filter(|_| profile.is_none()) {
            return Ok(credentials);
        }
        let path = variable("AWS_SHARED_CREDENTIALS_FILE").map_or_else(|| data_dir.join(S3_FILE), Into::into);
        let (text, profile) = (read(&path)?.unwrap_or_default(), profile.unwrap_or("default"));
        Self::from(|name| entry(&text, profile, name)).ok_or_else(|| {
            Error::Request(format!(
                "there are no S3 credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put them under [{profile}] in {}, or choose a role with SCRIM_S3_CREDENTIALS",
                path.display()
            ))
        })
    }

    fn from(get: impl Fn(&str) -> Option<String>) -> Option<Self> {
        let get = |name| get(name).map(Zeroizing::new);
        Some(Self {
            key_id: get("AWS_ACCESS_KEY_ID")?,
            secret: get("AWS_SECRET_ACCESS_KEY")?,
            token: get("AWS_SESSION_TOKEN"),
        })
    }

    /// The key's id and the token go into headers.
    pub(crate) fn checked(self) -> Result<Self> {
        if [&self.key_id].into_iter().chain(&self.token).any(|text| text.chars().any(char::is_control)) {
            return Err(Error::request("the S3 credentials hold a line break or another control character"));
        }
        Ok(self)
    }

    /// A server's error may quote the request that it refuses.
    pub(crate) fn redact(&self, text: String) -> String {
        let secrets = [&self.secret, &self.key_id].into_iter().chain(&self.token);
        secrets.fold(text, |text, secret| text.replace(secret.as_str(), "[redacted]"))
    }
}

fn entry(text: &str, profile: &str, name: &str) -> Option<String> {
    let mut section = "default";
    text.lines().map(str::trim).find_map(|line| {
        section = line.strip_prefix('[').and_then(|line| line.strip_suffix(']')).map_or(section, str::trim);
        let (key, value) = line.split_once('=')?;
        (section == profile && key.trim().eq_ignore_ascii_case(name) && !value.trim().is_empty())
            .then(|| value.trim().into())
    })
}

/// The bearer token that goes with each purge, if there is one.
pub(crate) fn purge_token(data_dir: &Path) -> Result<Option<Secret>> {
    let token = match variable("SCRIM_PURGE_TOKEN") {
        Some(token) => Some(Zeroizing::new(token)),
        None => read(&data_dir.join(TOKEN_FILE))?,
    };
    Ok(token.map(|token| Zeroizing::new(token.trim().to_owned())).filter(|token| !token.is_empty()))
}
