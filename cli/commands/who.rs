//! `scrim who`.

use anyhow::Result;
use clap::Args;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::target::Target;
use crate::context::Context;

#[derive(Args, Serialize, Deserialize)]
pub(crate) struct Who {
    /// A resource, a version, a CID, or enough of one to tell it from the others
    target: Target,
}

impl Who {
    pub(super) fn run(self, context: &Context) -> Result<()> {
        let readers = context.node.operator().readers(&self.target.blobs(context)?)?;
        if readers.is_empty() {
            context.console.note("nobody may read it: `scrim why` gives the reason")?;
        }
        let rows = readers.iter().map(|reader| {
            let cells = [reader.subject(), reader.to_string()];
            (json!({"subject": cells[0], "through": cells[1]}), cells)
        });
        context.console.table(["SUBJECT", "THROUGH"], rows)
    }
}
