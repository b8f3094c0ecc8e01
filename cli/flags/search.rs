//! Flags of `serve` for search and listings.

use anyhow::Result;
use scrim_node::Config;

#[derive(clap::Args)]
pub(crate) struct SearchFlags {
    /// Hide `authors`, `times` or both from non-members, in search results and listings
    #[arg(long, value_name = "FIELD", value_delimiter = ',', value_parser = field)]
    hide: Vec<Field>,
}

#[derive(Clone, Copy, PartialEq)]
enum Field {
    Authors,
    Times,
}

fn field(text: &str) -> Result<Field, &'static str> {
    match text.trim() {
        "authors" => Ok(Field::Authors),
        "times" => Ok(Field::Times),
        _ => Err("expected `authors` or `times`"),
    }
}

impl SearchFlags {
    pub(crate) fn apply(&self, config: &mut Config) -> Result<()> {
        config.search.concealed.authors = self.hide.contains(&Field::Authors);
        config.search.concealed.times = self.hide.contains(&Field::Times);
        Ok(())
    }
}
