//! What every write has: the key that signs, the consent to what it opens, and the last word on who can read it.

use std::{collections::BTreeSet, sync::Arc};

use anyhow::Result;
use clap::Args;
use parking_lot::Mutex;
use scrim_node::{Author, Resource, write::Reader};
use serde::{Deserialize, Serialize};

use crate::context::Context;

/// How many readers a line for people names.
const MAX_NAMED: usize = 20;

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Signing {
    /// The key that signs [default: the only one]
    #[arg(long, value_name = "NAME")]
    key: Option<String>,
    /// Agree to whatever the write opens beyond what you ask for, such as a private history or a linked file
    #[arg(long, short)]
    yes: bool,
    /// The exposures that the user has been shown, and has agreed to.
    #[arg(skip)]
    pub(crate) agreed: BTreeSet<String>,
}

impl Signing {
    /// The key's author, who agrees to nothing.
    pub(super) fn author(&self, context: &Context) -> Result<Author> {
        Ok(context.node.author(&context.key_name(self.key.as_deref())?)?)
    }

    /// Runs a write with the user's consent, and says what `--yes` has agreed to.
    pub(super) fn write<T>(&self, context: &Context, write: impl FnOnce(&Author) -> Result<T>) -> Result<T> {
        let unseen = Arc::new(Mutex::new(BTreeSet::new()));
        let (yes, agreed, noted) = (self.yes, self.agreed.clone(), unseen.clone());
        let author = self.author(context)?.consenting(move |exposure| {
            let text = exposure.to_string();
            let was_shown = agreed.contains(&text);
            noted.lock().extend((!was_shown).then_some(text));
            was_shown || yes
        });
        let written = write(&author)?;
        unseen.lock().iter().try_for_each(|text| context.console.note(text))?;
        Ok(written)
    }
}

/// Readers, for JSON.
pub(super) fn subjects(readers: &[Reader]) -> Vec<String> {
    readers.iter().map(Reader::to_string).collect()
}

/// Says who can read something, with the names of this node's keys.
pub(super) fn say_readers(context: &Context, what: &str, readers: &[Reader]) -> Result<()> {
    let keys = context.node.keys().list();
    let name = |reader: &Reader| match reader {
        Reader::Public => "everyone".to_owned(),
        Reader::Site(url) => format!("the site {url}"),
        other => match keys.iter().find(|(_, account)| Reader::Account(*account) == *other) {
            Some((name, account)) => format!("{name} ({account})"),
            None => other.to_string(),
        },
    };
    let mut names: Vec<String> = readers.iter().take(MAX_NAMED).map(name).collect();
    names.extend((readers.len() > MAX_NAMED).then(|| format!("and {} others", readers.len() - MAX_NAMED)));
    let names = if names.is_empty() { "nobody".into() } else { names.join(", ") };
    context.console.text(&format!("Who can read {what}: {names}"))
}

/// The same, after a write that changes who is a member at a resource.
pub(super) fn say_members(context: &Context, resource: &Resource, readers: &[Reader]) -> Result<()> {
    say_readers(context, &format!("what is private in {resource}"), readers)
}
