//! `scrim status`.

use anyhow::Result;
use scrim_node::peers::{Shortfall, Undelivered};
use scrim_node::{PeerStatus, SubscriptionStatus, operate::UnportableBlob, storage::QuotaUse};
use serde_json::{Value, json};

use super::{blocks, guard, mirror, outbox::reason, sync::shortfall_text};
use crate::{
    context::Context,
    values::{count, show_time},
};

fn texts<T: ToString>(items: &[T]) -> Vec<String> {
    items.iter().map(T::to_string).collect()
}

fn peer_row(peer: &PeerStatus) -> (Value, [String; 4]) {
    let json =
        json!({"id": peer.id.to_string(), "addrs": texts(&peer.addrs), "proved": peer.proved, "shown": peer.shown});
    let list = |items: Vec<String>| if items.is_empty() { "-".into() } else { items.join(", ") };
    (json, [peer.id.to_string(), list(texts(&peer.addrs)), list(texts(&peer.proved)), list(texts(&peer.shown))])
}

fn subscription_row(subscription: &SubscriptionStatus) -> (Value, [String; 4]) {
    let SubscriptionStatus { resource, peer, url, fetched, error, shortfall, .. } = subscription;
    let synced = subscription.synced.map(show_time);
    let json = json!({
        "resource": resource, "peer": peer, "url": url, "synced": synced, "fetched": fetched, "error": error,
        "public_only": shortfall.map(Shortfall::code),
    });
    let with = peer.as_ref().map(|peer| peer.id.to_string()).or(url.clone()).unwrap_or("its site, if any".into());
    let remark = error.clone().or(shortfall.map(|shortfall| shortfall_text(shortfall, true))).unwrap_or_default();
    (json, [resource.to_string(), with, synced.unwrap_or_else(|| "-".into()), remark])
}

fn quota_row(used: &QuotaUse) -> (Value, [String; 4]) {
    let address = used.address.clone().unwrap_or_else(|| "-".into());
    (json!(used), [used.sender.clone(), address, used.bytes.to_string(), used.work.to_string()])
}

fn outbox_json(listed: &Undelivered) -> Value {
    let written = listed.written.map(show_time);
    json!({"resource": listed.resource, "code": listed.obstacle.code(), "reason": reason(listed), "written": written})
}

fn unportable_json(blob: &UnportableBlob) -> Value {
    json!({"cid": blob.cid.to_string(), "signer": blob.signer, "reason": blob.reason})
}

fn unportable_text(UnportableBlob { cid, signer, reason, .. }: &UnportableBlob) -> String {
    format!("Seed's apps will not take {cid}, by the member {signer}: {reason}")
}

pub(super) fn run(context: &Context) -> Result<()> {
    let (console, status) = (&context.console, context.wait(context.node.status())?);
    let peers: Vec<_> = status.peers.iter().map(peer_row).collect();
    let subscriptions: Vec<_> = status.subscriptions.iter().map(subscription_row).collect();
    let quota_users: Vec<_> = status.quota_users.iter().map(quota_row).collect();
    let objects = |rows: &[(Value, [String; 4])]| rows.iter().map(|(object, _)| object.clone()).collect::<Vec<_>>();
    let json = json!({
        "peer_id": status.peer_id.to_string(),
        "serving": context.serving,
        "addrs": status.addrs,
        "blobs": status.blobs,
        "quota_used": status.quota_used,
        "quota_users": objects(&quota_users),
        "peers": objects(&peers),
        "subscriptions": objects(&subscriptions),
        "undelivered": status.undelivered,
        "outbox": status.outbox.iter().map(outbox_json).collect::<Vec<_>>(),
        "unportable": status.unportable.iter().map(unportable_json).collect::<Vec<_>>(),
        "unguarded": status.unguarded,
        "blocks": status.blocks.as_ref().map(blocks::blocks_json),
        "mirror": status.mirror.as_ref().map(mirror::mirror_json),
        "replica": status.heard.map(|heard| json!({"heard": (heard > 0).then(|| show_time(heard))})),
    });
    let state = if context.serving { "serving" } else { "not serving" };
    console.result(json, || {
        format!(
            "Peer {} is {state}, with {} ({} bytes of quota used)",
            status.peer_id,
            count(status.blobs, "blob"),
            status.quota_used
        )
    })?;
    let followed: Vec<_> = status.subscriptions.iter().map(|subscription| subscription.resource.space()).collect();
    guard::warn_of_all(context, &status.unguarded, &followed)?;
    if console.json {
        return Ok(());
    }
    status.addrs.iter().try_for_each(|address| console.text(&format!("  {address}")))?;
    let heard = status.heard.map(|heard| match heard {
        0 => "A replica, which has had no heartbeat from its primary".into(),
        heard => format!("A replica, whose last heartbeat from its primary is of {}", show_time(heard)),
    });
    [heard, status.blocks.as_ref().map(blocks::blocks_text), status.mirror.as_ref().map(mirror::mirror_text)]
        .iter()
        .flatten()
        .try_for_each(|line| console.text(line))?;
    for (headers, rows) in [
        (["PEER", "ADDRESS", "HAS PROVED", "WAS SHOWN"], peers),
        (["SUBSCRIPTION", "WITH", "LAST SYNC", "REMARK"], subscriptions),
        (["SENDER", "FROM", "QUOTA USED", "AND BY WORK"], quota_users),
    ] {
        if !rows.is_empty() {
            console.text("")?;
            console.table(headers, rows)?;
        }
    }
    status.unportable.iter().try_for_each(|blob| console.text(&unportable_text(blob)))?;
    let waiting = |listed: &Undelivered| format!("Not yet at its site: {} ({})", listed.resource, reason(listed));
    status.outbox.iter().try_for_each(|listed| console.text(&waiting(listed)))
}
