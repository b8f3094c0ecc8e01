//! `scrim key`.

use std::{
    io::{IsTerminal, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context as _, Result, bail};
use clap::{Args, Subcommand};
use scrim_node::{
    AccountKey,
    proto::{
        Signer,
        key_file::{self, KeyFileError},
    },
};
use serde::{Deserialize, Serialize};
use serde_json::json;
use zeroize::Zeroizing;

use crate::{
    context::{Context, Local},
    files,
};

const PASSWORD: &str = "SCRIM_KEY_PASSWORD";

/// A key's name on this node, and its file.
#[derive(Args, Serialize, Deserialize)]
pub(crate) struct KeyFile {
    /// The key's name on this node
    name: String,
    /// The file; `-` is standard input or output
    #[serde(skip)]
    file: PathBuf,
    /// A file with the key file's password, or a phrase's passphrase [default: $SCRIM_KEY_PASSWORD, or ask for a password]
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    password_file: Option<PathBuf>,
}

#[derive(Subcommand, Serialize, Deserialize)]
pub(crate) enum Key {
    /// Make a key, and show its recovery phrase once
    New { name: String },
    /// Add a key from a .hmkey.json file, or from a file that holds a BIP-39 phrase; `-` asks for one on a terminal
    Import {
        #[command(flatten)]
        key: KeyFile,
        #[arg(skip)]
        seed: Zeroizing<[u8; 32]>,
        /// Where the phrase's passphrase came from, if it had one.
        #[arg(skip)]
        #[serde(default)]
        passphrase_from: Option<String>,
    },
    /// Write a key to a .hmkey.json file
    Export {
        #[command(flatten)]
        key: KeyFile,
        /// Do not encrypt it
        #[arg(long, conflicts_with = "password_file")]
        plain: bool,
        #[arg(skip)]
        password: Option<Zeroizing<String>>,
    },
    /// List the keys
    List,
}

/// Returns the key, and whether it was made of a phrase and a passphrase.
fn read_key(file: &Path, password_file: Option<&Path>) -> Result<(AccountKey, bool)> {
    let text = match file == Path::new("-") && std::io::stdin().is_terminal() {
        true => Zeroizing::new(rpassword::prompt_password("Recovery phrase: ")?),
        false => files::read_text(file)?,
    };
    let password = |prompt| files::secret(password_file, PASSWORD, prompt);
    let mut with_passphrase = false;
    let key = if text.contains(['{', '"']) || text.trim().is_empty() {
        match key_file::decode(text.as_bytes(), None) {
            Err(KeyFileError::NeedsPassword) => match password(Some("Password: "))? {
                Some(password) => key_file::decode(text.as_bytes(), Some(&password)).map_err(Into::into),
                None => {
                    Err(anyhow::anyhow!("{}: give --password-file, or set {PASSWORD}", KeyFileError::NeedsPassword))
                }
            },
            key => key.map_err(Into::into),
        }
    } else {
        let passphrase = password(None)?.unwrap_or_default();
        with_passphrase = !passphrase.is_empty();
        AccountKey::from_phrase(&text, &passphrase).context("it is not a .hmkey.json file")
    };
    key.map(|key| (key, with_passphrase)).with_context(|| file.display().to_string())
}

impl Key {
    pub(super) fn prepare(&mut self) -> Result<Local> {
        match self {
            Self::Import { key: KeyFile { file, password_file, .. }, seed, passphrase_from } => {
                let (key, with_passphrase) = read_key(file, password_file.as_deref())?;
                **seed = *key.seed();
                let source = || password_file.as_ref().map_or(PASSWORD.into(), |file| file.display().to_string());
                *passphrase_from = with_passphrase.then(source);
            }
            Self::Export { key: KeyFile { file, password_file, .. }, plain, password, .. } => {
                if !*plain {
                    *password = files::secret(password_file.as_deref(), PASSWORD, Some("Password: "))?
                        .filter(|password| !password.is_empty());
                    if password.is_none() {
                        bail!("give a password with --password-file or {PASSWORD}, or --plain for none");
                    }
                }
                return Ok(Local { input: None, output: Some(file.clone()) });
            }
            Self::New { .. } | Self::List => {}
        }
        Ok(Local::default())
    }

    pub(super) fn run(self, context: &Context) -> Result<()> {
        let (keys, console) = (context.node.keys(), &context.console);
        let show = |rows: Vec<(String, _)>| {
            let row = |(name, account): (String, scrim_node::Principal)| {
                (json!({"name": name, "account": account}), [name, account.to_string()])
            };
            console.table(["NAME", "ACCOUNT"], rows.into_iter().map(row))
        };
        match self {
            Self::New { name } => {
                let (key, phrase) = context.wait(keys.create(&name))?;
                show(vec![(name, key.principal())])?;
                // A script's standard error tends to end up in a log.
                console.text("")?;
                console
                    .text("Write down this recovery phrase. It is not stored, and whoever has it is this account:")?;
                console.text(&format!("  {}", *phrase))
            }
            Self::Import { key: KeyFile { name, .. }, seed, passphrase_from } => {
                let key = AccountKey::from_seed(&seed);
                if let Some(source) = passphrase_from {
                    console.note(&format!(
                        "A passphrase was used, from {source}. Without it the phrase is another account, and a phrase from `scrim key new` has none."
                    ))?;
                }
                context.wait(keys.add(&name, key.clone()))?;
                show(vec![(name, key.principal())])
            }
            Self::Export { key: KeyFile { name, .. }, password, .. } => {
                let account = keys.named(&name)?.principal();
                writeln!(console.clone(), "{}", *context.wait(keys.export(&name, password))?)?;
                show(vec![(name, account)])
            }
            Self::List => show(keys.list()),
        }
    }
}
