//! `scrim unpublish` and `scrim delete`.

use anyhow::Result;
use clap::Args;
use scrim_node::{Published, Space};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    comment,
    delivery::deliver,
    place::{Place, path, resource},
    publish::report,
    signing::{Signing, say_readers, subjects},
};
use crate::{
    context::Context,
    values::{self, CidArg},
};

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Unpublish {
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    pub(super) signing: Signing,
}

impl Unpublish {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let published =
            self.signing.write(context, |author| context.wait(author.unpublish(&self.place.resource(author)?)))?;
        if published.changed {
            context.console.note("peers keep, and may pass on, the versions that were public")?;
        }
        report(context, &[published])
    }
}

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Delete {
    /// The document's path
    #[arg(long, value_parser = path, required_unless_present = "comment")]
    path: Option<String>,
    /// Another's space, in which the key is a writer or an agent
    #[arg(long, value_parser = values::space)]
    space: Option<Space>,
    /// One of the key's comments, instead of a document
    #[arg(long, value_name = "CID", conflicts_with_all = ["path", "space"])]
    comment: Option<CidArg>,
    #[command(flatten)]
    pub(super) signing: Signing,
}

impl Delete {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        if let Some(CidArg(cid)) = self.comment {
            let deletion = self.signing.write(context, |author| context.wait(author.delete_comment(cid)))?;
            return comment::report(context, "deletion", &deletion);
        }
        let path = self.path.unwrap_or_default();
        let Published { resource, visibility, readers, .. } =
            self.signing.write(context, |author| context.wait(author.delete(&resource(author, self.space, &path)?)))?;
        let line =
            json!({"resource": resource, "visibility": visibility, "deleted": true, "readers": subjects(&readers)});
        context.console.result(line, || format!("{resource} is deleted"))?;
        deliver(context)?;
        say_readers(context, "the deletion", &readers)
    }
}
