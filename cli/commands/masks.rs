//! `scrim mask`.

use std::{io::Cursor, path::PathBuf};

use anyhow::{Context as _, Result, bail};
use clap::Subcommand;
use scrim_node::storage::{MaskRequest, MaskState, MaskTarget, RequestStatus};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    context::{Context, Input, Local},
    files,
    values::{count, show_time},
};

#[derive(Subcommand, Serialize, Deserialize)]
pub(crate) enum Mask {
    /// Open a masking request
    New {
        /// Your own name for it, which never leaves the node
        slug: String,
        /// Why; this never leaves the node either
        #[arg(long)]
        reason: String,
    },
    /// Give targets a state. `pending` and `restricted` mask them
    Set {
        /// The request
        slug: String,
        /// pending, restricted or visible
        state: MaskState,
        /// CIDs and hm:// resources
        #[arg(required_unless_present = "file", value_name = "TARGET", value_parser = |text: &str| text.parse::<MaskTarget>().map(|_| text.to_owned()))]
        targets: Vec<String>,
        /// A file of more targets, one a line; `#` starts a comment
        #[arg(long)]
        #[serde(skip)]
        file: Option<PathBuf>,
    },
    /// Mask what an IPFS compact denylist denies. Importing again replaces the list's entries
    Import {
        /// The request
        slug: String,
        /// The denylist; `-` is standard input
        #[serde(skip)]
        file: PathBuf,
        /// The state that its entries get
        #[arg(long, default_value = "restricted")]
        state: MaskState,
    },
    /// Lift a request that was taken back. Its history stays
    Withdraw {
        /// The request
        slug: String,
    },
    /// Lift a request that you turn down. Its history stays
    Reject {
        /// The request
        slug: String,
    },
    /// Add a note to a request's history
    Note {
        /// The request
        slug: String,
        /// The note, which never leaves the node
        text: String,
    },
    /// List the requests
    List,
    /// Show a request, its history and its targets
    Show {
        /// Its slug or its public id
        slug: String,
        /// The most targets to show
        #[arg(long, default_value_t = 1000)]
        limit: u32,
    },
}

/// The lines of a file of targets, with their numbers.
fn target_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = text.lines().map(|line| {
        line.split(" #")
            .next()
            .unwrap_or_default()
            .trim_matches(|char: char| char.is_whitespace() || "\u{feff}\u{200b}\"".contains(char))
    });
    (1..).zip(lines).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

fn request_row(request: MaskRequest) -> (Value, [String; 5]) {
    let MaskRequest { id, slug, reason, status, opened, masking, .. } = request;
    let json = json!({"id": id, "slug": slug, "reason": reason, "status": status, "opened": show_time(opened), "masking": masking});
    (json, [slug, id.to_string(), status.name().into(), masking.to_string(), reason])
}

impl Mask {
    pub(super) fn prepare(&mut self) -> Result<Local> {
        match self {
            Self::Set { targets, file: Some(file), .. } => {
                for (number, line) in target_lines(&files::read_text(file)?) {
                    line.parse::<MaskTarget>()
                        .with_context(|| format!("{}, line {number}; nothing was changed", file.display()))?;
                    targets.push(line.to_owned());
                }
                if targets.is_empty() {
                    bail!("{} lists no target", file.display());
                }
                Ok(Local::default())
            }
            Self::Import { file, .. } => {
                Ok(Local { input: Some((Box::new(Cursor::new(files::read_text(file)?)), None)), output: None })
            }
            _ => Ok(Local::default()),
        }
    }

    pub(super) fn run(self, context: &Context, input: Input) -> Result<()> {
        let (console, operator) = (&context.console, context.node.operator());
        let slug = match self {
            Self::New { slug, reason } => operator.open_mask(&slug, &reason).map(|_| Some(slug))?,
            Self::Set { slug, state, targets, .. } => {
                let targets = targets.iter().map(|target| target.parse()).collect::<Result<Vec<_>, _>>()?;
                operator.set_mask(&slug, state, &targets).map(|()| Some(slug))?
            }
            Self::Import { slug, state, .. } => {
                let report = operator.import_denylist(&slug, state, &std::io::read_to_string(input)?)?;
                report.skipped.iter().try_for_each(|(line, cause)| console.note(&format!("line {line}: {cause}")))?;
                let skipped: Vec<_> =
                    report.skipped.iter().map(|(line, cause)| json!({"line": line, "reason": cause})).collect();
                return console.result(json!({"slug": slug, "masking": report.masking, "skipped": skipped}), || {
                    format!(
                        "{slug} masks {} from the list; {} could not apply",
                        count(report.masking, "target"),
                        count(skipped.len() as u64, "line")
                    )
                });
            }
            Self::Withdraw { slug } => operator.close_mask(&slug, RequestStatus::Withdrawn).map(|()| Some(slug))?,
            Self::Reject { slug } => operator.close_mask(&slug, RequestStatus::Rejected).map(|()| Some(slug))?,
            Self::Note { slug, text } => operator.note_mask(&slug, &text).map(|()| Some(slug))?,
            Self::List => None,
            Self::Show { slug, limit } => return show(context, &slug, limit),
        };
        console.table(HEADERS, operator.mask_requests(slug.as_deref())?.into_iter().map(request_row))
    }
}

const HEADERS: [&str; 5] = ["SLUG", "PUBLIC ID", "STATUS", "MASKING", "REASON"];

fn show(context: &Context, slug: &str, limit: u32) -> Result<()> {
    let (console, operator) = (&context.console, context.node.operator());
    let (history, targets) = (operator.mask_history(slug)?, operator.mask_targets(slug, limit)?);
    let with_details = |(mut json, cells): (Value, _)| {
        json["history"] = history.iter().map(|(at, entry)| json!({"at": show_time(*at), "entry": entry})).collect();
        json["targets"] =
            targets.iter().map(|(target, state)| json!({"target": target.to_string(), "state": state})).collect();
        (json, cells)
    };
    console.table(HEADERS, operator.mask_requests(Some(slug))?.into_iter().map(request_row).map(with_details))?;
    let history = history.iter().map(|(at, entry)| format!("{}  {entry}", show_time(*at)));
    let targets = targets.iter().map(|(target, state)| format!("{:10}  {target}", state.name()));
    [String::new()]
        .into_iter()
        .chain(history)
        .chain([String::new()])
        .chain(targets)
        .try_for_each(|line| console.text(&line))
}
