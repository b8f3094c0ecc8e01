//! A laptop publishes a private document with a file. Its site gets both, and a stranger gets neither.
//!
//! Run it with `cargo run --example private_sync`. All three nodes are in this process, on loopback.

use std::{io::Cursor, path::Path};

use anyhow::{Context, Result, ensure};
use scrim_node::{
    Cid, Config, Depth, Draft, Node, Resource, Visibility, proto::unixfs::file_blocks, storage::HomeReason,
};

#[tokio::main]
async fn main() -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let laptop = open(&scratch.path().join("laptop")).await?;
    let site = open(&scratch.path().join("site")).await?;
    let stranger = open(&scratch.path().join("stranger")).await?;

    laptop.keys().create("work").await?;
    let author = laptop.author("work")?;
    let (space, home) = (author.account(), author.resource("")?);

    // The site holds no account key. It may read the space because the home document names its URL.
    let operator = site.operator();
    tokio::task::spawn_blocking(move || operator.set_home(space, HomeReason::Host, true)).await??;
    let mut config = Config::default();
    config.listen = vec!["/ip4/127.0.0.1/tcp/0".parse()?];
    config.http = Some("127.0.0.1:0".parse()?);
    let listening = site.serve(config).await?;
    author.set_site(space, Some(&format!("http://{}", listening.http.context("the site serves HTTP")?))).await?;

    let (news, plan) = (author.resource("/news")?, author.resource("/plan")?);
    let budget = "item,cost\nrent,900\n".repeat(30_000).into_bytes();
    author.publish(&news, Draft::markdown("# News\n\nWe are open.")?).await?;
    let draft = Draft::markdown("# Plan\n\nMove in May.\n\n[Budget](budget.csv)")?
        .attach("budget.csv", Cursor::new(budget.clone()))
        .visibility(Visibility::Private);
    author.publish(&plan, draft).await?;

    laptop.deliver().await?;
    stranger.sync(&home, &listening.addrs[0], Depth::Subtree).await?;

    println!("{:<10}{:<14}{:<15}private file", "node", "public /news", "private /plan");
    let (file, _) = file_blocks(&budget);
    for (name, node, member) in [("laptop", laptop, true), ("site", site, true), ("stranger", stranger, false)] {
        let bytes = held_file(&node, file).await?;
        let held = [holds(&node, &news).await?, holds(&node, &plan).await?, bytes.is_some()];
        let [news, plan, file] = held.map(|held| if held { "yes" } else { "no" });
        println!("{name:<10}{news:<14}{plan:<15}{file}");
        ensure!(held == [true, member, member], "the {name} holds the wrong blobs");
        ensure!(bytes.is_none_or(|bytes| bytes == budget), "the {name}'s file differs");
        node.close().await;
    }
    Ok(())
}

async fn open(folder: &Path) -> Result<Node> {
    let node = Node::open(folder).await?;
    // Without this, a site must be HTTPS at a public address.
    node.configure(|settings| settings.allow_private_sites = true).await?;
    Ok(node)
}

/// The operator sees all that a node holds, so this tells what arrived, and not only what is shown.
async fn holds(node: &Node, resource: &Resource) -> Result<bool> {
    Ok(node.operator_viewer().document(resource).await?.is_some())
}

async fn held_file(node: &Node, cid: Cid) -> Result<Option<Vec<u8>>> {
    let Some(mut file) = node.operator_viewer().file(cid).await? else { return Ok(None) };
    let mut content = Vec::new();
    while let Some(bytes) = file.next().await? {
        content.extend(bytes);
    }
    Ok(Some(content))
}
