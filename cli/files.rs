//! The files and secrets that a user hands to a command.

use std::{
    fs::File,
    io::{IsTerminal, Read, Write},
    path::Path,
};

use anyhow::{Context, Result, bail};
use scrim_node::proto::text;
use zeroize::Zeroizing;

const MAX_TEXT_BYTES: u64 = 512 << 20;

/// Opens a file, or standard input for `-`. Returns it with its size, if it has one.
pub(crate) fn open(path: &Path) -> Result<(Box<dyn Read + Send>, Option<u64>)> {
    if path == Path::new("-") {
        return Ok((Box::new(std::io::stdin()), None));
    }
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    let metadata = file.metadata()?;
    if metadata.is_dir() {
        bail!("cannot read {}: it is a folder", path.display());
    }
    Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
}

/// Reads a text file, however it was saved.
pub(crate) fn read_text(path: &Path) -> Result<Zeroizing<String>> {
    let (file, size) = open(path)?;
    let mut bytes = Zeroizing::new(Vec::new());
    if size <= Some(MAX_TEXT_BYTES) {
        file.take(MAX_TEXT_BYTES + 1)
            .read_to_end(&mut bytes)
            .with_context(|| format!("cannot read {}", path.display()))?;
    }
    if size.unwrap_or(bytes.len() as u64) > MAX_TEXT_BYTES {
        bail!("{} is larger than the limit of 512 MiB for a text file", path.display());
    }
    text::decode(&bytes).map(Zeroizing::new).with_context(|| path.display().to_string())
}

/// A secret from the first line of a file, or else from a variable, or else from the terminal if there is one.
pub(crate) fn secret(file: Option<&Path>, variable: &str, prompt: Option<&str>) -> Result<Option<Zeroizing<String>>> {
    if let Some(file) = file {
        return Ok(Some(Zeroizing::new(read_text(file)?.lines().next().unwrap_or_default().to_owned())));
    }
    match (std::env::var(variable), prompt) {
        (Ok(secret), _) => Ok(Some(Zeroizing::new(secret))),
        (_, Some(prompt)) if std::io::stdin().is_terminal() => {
            Ok(Some(Zeroizing::new(rpassword::prompt_password(prompt)?)))
        }
        _ => Ok(None),
    }
}

/// Asks a question on the terminal, and fails unless the answer is yes.
pub(crate) fn confirm(question: &str) -> Result<()> {
    write!(std::io::stderr(), "{question} [y/N] ")?;
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer)?;
    if !matches!(&*answer.trim().to_lowercase(), "y" | "yes") {
        bail!("not confirmed: nothing is stored");
    }
    Ok(())
}
