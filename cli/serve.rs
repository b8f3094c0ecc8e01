//! `scrim serve`.

use std::{
    net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket},
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Result, bail};
use parking_lot::Mutex;
use scrim_node::{Config, Listening, Multiaddr, Node, PeerAddress, storage::internal::Scratch};
use serde_json::json;

use crate::{
    commands::Stored,
    console::Console,
    context::{self, Context},
    control::{self, Holder},
    failure::Usage,
    needs::Needs,
    platform,
    printer::Printer,
};

const PEER_PORT: u16 = 56_000;
const HTTP_PORT: u16 = 56_001;

/// Each flag can also come from the environment, or from a TOML file whose keys are the flags' names.
#[derive(clap::Args)]
pub(crate) struct Serve {
    /// A TOML file of settings [default: config.toml in the data folder]
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    /// Where to listen for peers; port 0 picks one [default: TCP and QUIC on every interface, port 56000 if free]
    #[arg(long, value_name = "MULTIADDR")]
    listen: Vec<Multiaddr>,
    /// An address to tell others, in place of those listened on
    #[arg(long, value_name = "MULTIADDR")]
    announce: Vec<Multiaddr>,
    /// Where to serve HTTP; port 0 picks one [default: loopback, port 56001 if free]
    #[arg(long, value_name = "ADDRESS:PORT")]
    http: Option<SocketAddr>,
    /// Where to serve the operator's own pages and /metrics; loopback only
    #[arg(long, value_name = "ADDRESS:PORT")]
    admin: Option<SocketAddr>,
    /// A peer to stay connected to
    #[arg(long, value_name = "MULTIADDR")]
    peer: Vec<PeerAddress>,
    /// A circuit relay through which to be reachable from behind NAT
    #[arg(long, value_name = "MULTIADDR")]
    relay: Vec<PeerAddress>,
    /// Relay connections for other peers
    #[arg(long)]
    relay_server: bool,
    /// Find peers on the local network, and be found
    #[arg(long)]
    mdns: bool,
    #[command(flatten, next_help_heading = "HTTP")]
    web: crate::flags::web::WebFlags,
    #[command(flatten, next_help_heading = "Search")]
    search: crate::flags::search::SearchFlags,
    #[command(flatten, next_help_heading = "Mirror and caches")]
    mirror: crate::flags::mirror::MirrorFlags,
    #[command(flatten, next_help_heading = "Replicas")]
    replicas: crate::flags::replicas::ReplicaFlags,
    #[command(flatten, next_help_heading = "Stored in the data folder (see `scrim config`)")]
    stored: Stored,
}

/// A default port, or any port if that one is taken.
fn default_port(ip: Ipv4Addr, port: u16) -> u16 {
    if TcpListener::bind((ip, port)).is_ok() && UdpSocket::bind((ip, port)).is_ok() { port } else { 0 }
}

impl Serve {
    fn node_config(&self) -> Result<Config> {
        let mut config = Config::default();
        config.listen.clone_from(&self.listen);
        if config.listen.is_empty() && !self.replicas.replica {
            let port = default_port(Ipv4Addr::UNSPECIFIED, PEER_PORT);
            config.listen =
                vec![format!("/ip4/0.0.0.0/tcp/{port}").parse()?, format!("/ip4/0.0.0.0/udp/{port}/quic-v1").parse()?];
        }
        config.http =
            self.http.or_else(|| Some((Ipv4Addr::LOCALHOST, default_port(Ipv4Addr::LOCALHOST, HTTP_PORT)).into()));
        config.admin = self.admin;
        config.announce.clone_from(&self.announce);
        config.peers.clone_from(&self.peer);
        config.relays.clone_from(&self.relay);
        config.relay_server = self.relay_server;
        config.mdns = self.mdns;
        self.mirror.apply(&mut config)?;
        self.replicas.apply(&mut config);
        self.search.apply(&mut config)?;
        self.web.apply(&mut config)?;
        Ok(config)
    }
}

pub(crate) fn run(data_dir: &Path, serve: Serve, json: bool) -> Result<()> {
    let runtime = context::runtime()?;
    let config = serve.node_config()?;
    if serve.replicas.replica {
        if !(serve.listen.is_empty() && serve.peer.is_empty() && serve.relay.is_empty())
            || serve.relay_server
            || serve.mdns
        {
            bail!(Usage(
                "a replica is not on the network: leave out --listen, --peer, --relay, --relay-server and --mdns"
                    .into()
            ));
        }
        Node::make_replica(data_dir)?;
    }
    let Holder::Here(node) = control::reach(data_dir, Needs::Use, || Ok(runtime.handle().clone()))? else {
        bail!("another `scrim serve` is already running on {}", data_dir.display());
    };
    if node.is_replica() && !serve.replicas.replica {
        bail!("{} is a replica's folder: give --replica", data_dir.display());
    }
    let console = Console::new(json, Arc::new(Mutex::new(Printer::new(None, None)?)));
    let context = Context { node: node.clone(), runtime: runtime.handle().clone(), console, serving: true };
    let stop_requested = runtime.block_on(async { platform::stop_requested() })?;
    serve.stored.apply(&context)?;
    let listening = runtime.block_on(node.serve(config))?;
    let socket = control::listen(data_dir, node.clone(), runtime.handle().clone())?;
    announce(&context.console, &listening)?;
    runtime.block_on(async {
        stop_requested.await;
        drop(socket);
        node.close().await;
    });
    // Whatever has been acknowledged is on disk already, so a command that still runs is not waited for.
    runtime.shutdown_background();
    Scratch::remove_all_and(|| Ok(()))
}

fn announce(console: &Console, listening: &Listening) -> Result<()> {
    let url = |address: Option<SocketAddr>| address.map(|address| format!("http://{address}"));
    let (http, admin) = (url(listening.http), url(listening.admin));
    let ready = json!({"peer_id": listening.peer_id.to_string(), "addrs": listening.addrs, "http": http, "admin": admin, "inspector": listening.inspector});
    console.result(ready, || format!("Scrim is running as peer {}", listening.peer_id))?;
    listening.addrs.iter().try_for_each(|address| console.text(&format!("  peers  {address}")))?;
    http.iter().try_for_each(|url| console.text(&format!("  http   {url}")))?;
    listening.inspector.iter().try_for_each(|url| console.text(&format!("  admin  {url}")))
}
