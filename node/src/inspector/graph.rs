//! The gate's decision on one blob, with the links around it.

use std::collections::BTreeSet;

use axum::extract::{Query, State};
use scrim_proto::{Cid, block::parse_cid};
use scrim_storage::{Explanation, Operator, Subject, View};
use serde_json::{Value, json};

use super::api::{Answer, Inspector, Params, marked};
use crate::http::Failure;

const MAX_NODES: usize = 60;
/// The most links that are followed from one blob, each way.
const MAX_LINKS: u32 = 12;
const MAX_READERS: usize = 200;
/// A longer chain is drawn by its two ends.
const MAX_STEPS: usize = 20;

pub(super) async fn why(State(inspector): State<Inspector>, Query(params): Query<Params>) -> Answer {
    let cid = parse_cid(params.cid.trim()).map_err(Failure::bad_request)?;
    inspector.answer(params, move |operator, view, subject, _| explain(operator, view, subject, cid)).await
}

fn explain(operator: &Operator, view: &View<'_>, subject: &Subject, cid: Cid) -> scrim_storage::Result<Value> {
    let Explanation { blob, allowed, reason, mut records, grants, .. } = operator.explain(&cid, subject)?;
    let steps = records.first().map_or(0, |record| record.chain.len());
    let mut links = BTreeSet::new();
    for (index, record) in records.iter_mut().enumerate() {
        let (chain, half) = (&mut record.chain, MAX_STEPS / 2);
        if chain.len() > MAX_STEPS {
            let left_out = chain.drain(half..chain.len() - half).count();
            chain[half].link = Some(format!("{left_out} more blobs"));
        }
        for pair in chain.windows(2).filter(|_| index == 0) {
            links.insert((pair[0].cid, pair[1].cid, pair[1].link.clone().unwrap_or_default()));
        }
    }
    let chain = records.iter().take(1).flat_map(|record| &record.chain).map(|step| step.cid);
    let mut nodes = vec![cid];
    nodes.extend(chain.filter(|&step| step != cid));
    let (mut visited, mut partial) = (0, steps > MAX_STEPS);
    while let Some(&node) = nodes.get(visited) {
        visited += 1;
        for (outward, mut others) in [true, false].into_iter().zip(operator.links(&node, MAX_LINKS + 1)?) {
            partial |= others.len() > MAX_LINKS as usize;
            others.truncate(MAX_LINKS as usize);
            for (kind, other) in others {
                if !nodes.contains(&other) {
                    if nodes.len() == MAX_NODES {
                        partial = true;
                        continue;
                    }
                    nodes.push(other);
                }
                links.insert(if outward { (node, other, kind) } else { (other, node, kind) });
            }
        }
    }
    let nodes = operator.inspect(&nodes)?.iter().map(|blob| marked(view, blob)).collect::<Result<Vec<_>, _>>()?;
    let link = |(from, to, kind): (Cid, Cid, _)| json!({"from": from.to_string(), "to": to.to_string(), "type": kind});
    let (links, grants): (Vec<_>, Vec<_>) =
        (links.into_iter().map(link).collect(), grants.iter().map(ToString::to_string).collect());
    let readers = operator.readers(&[cid])?.into_iter().take(MAX_READERS);
    let readers: Vec<_> =
        readers.map(|reader| json!({"subject": reader.subject(), "through": reader.to_string()})).collect();
    Ok(json!({
        "readers": readers,
        "blob": marked(view, &blob)?, "allowed": allowed, "reason": reason, "records": records, "grants": grants,
        "nodes": nodes, "links": links, "partial": partial,
    }))
}
