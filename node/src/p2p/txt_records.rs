//! Asks name servers for TXT records, which the system's own lookup cannot give.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use hickory_proto::{
    op::{Edns, Message, MessageType, OpCode, Query, ResponseCode},
    rr::{Name, RData, RecordType},
};
use scrim_proto::text;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpStream, UdpSocket},
};

const SYSTEM_SETTINGS: &str = "/etc/resolv.conf";
const MAX_SERVERS: usize = 3;
const TRIES: usize = 2;
const TIMEOUT: Duration = Duration::from_secs(2);
/// The largest answer that crosses the internet in one packet. A longer one comes over TCP.
const MAX_DATAGRAM_BYTES: u16 = 1232;

/// The name servers that this machine is set to use.
pub(super) async fn system_servers() -> io::Result<Vec<SocketAddr>> {
    let settings = tokio::fs::read(SYSTEM_SETTINGS).await.unwrap_or_default();
    let servers = servers_in(&text::decode(&settings).unwrap_or_default());
    let none = || io::Error::other(format!("/dnsaddr needs a name server, and {SYSTEM_SETTINGS} names none"));
    if servers.is_empty() { Err(none()) } else { Ok(servers) }
}

fn servers_in(settings: &str) -> Vec<SocketAddr> {
    let server = |line: &str| {
        let mut words = line.split(['#', ';']).next()?.split_whitespace();
        words.next().filter(|&word| word == "nameserver")?;
        Some(SocketAddr::new(words.next()?.parse().ok()?, 53))
    };
    settings.lines().filter_map(server).take(MAX_SERVERS).collect()
}

/// The text of each TXT record of a name, from the first server that answers.
pub(super) async fn txt_records(name: &str, servers: &[SocketAddr]) -> io::Result<Vec<String>> {
    let mut name = Name::from_utf8(name).map_err(|_| io::Error::other("it is not a DNS name"))?;
    name.set_fqdn(true);
    let mut question = Message::new(getrandom::u32().unwrap_or(0) as u16, MessageType::Query, OpCode::Query);
    question.metadata.recursion_desired = true;
    let mut extensions = Edns::new();
    extensions.set_max_payload(MAX_DATAGRAM_BYTES);
    question.add_query(Query::query(name, RecordType::TXT)).set_edns(extensions);

    let mut failure = io::Error::other("there is no name server");
    for &server in servers.iter().cycle().take(TRIES * servers.len()) {
        match tokio::time::timeout(TIMEOUT, ask(&question, server)).await {
            Ok(Ok(answer)) => return Ok(answer.answers.iter().filter_map(|record| text_of(&record.data)).collect()),
            Ok(Err(error)) => failure = error,
            Err(_) => failure = io::Error::other("the name server does not answer"),
        }
    }
    Err(failure)
}

fn text_of(data: &RData) -> Option<String> {
    let RData::TXT(record) = data else { return None };
    String::from_utf8(record.txt_data.concat()).ok()
}

async fn ask(question: &Message, server: SocketAddr) -> io::Result<Message> {
    let bytes = question.to_vec().map_err(|error| io::Error::other(error.to_string()))?;
    let answer_in = |bytes: &[u8]| {
        Message::from_vec(bytes).ok().filter(|answer| {
            answer.metadata.id == question.metadata.id
                && answer.metadata.message_type == MessageType::Response
                && answer.queries == question.queries
        })
    };
    let any: IpAddr = if server.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0)).await?;
    socket.connect(server).await?;
    socket.send(&bytes).await?;
    let mut datagram = vec![0; 4096];
    let mut answer = loop {
        let length = socket.recv(&mut datagram).await?;
        if let Some(answer) = answer_in(&datagram[..length]) {
            break answer;
        }
    };
    if answer.metadata.truncation {
        let mut stream = TcpStream::connect(server).await?;
        stream.write_all(&[&(bytes.len() as u16).to_be_bytes()[..], &bytes].concat()).await?;
        let mut whole = vec![0; stream.read_u16().await?.into()];
        stream.read_exact(&mut whole).await?;
        answer = answer_in(&whole).ok_or_else(|| io::Error::other("the name server's answer is malformed"))?;
    }
    match answer.metadata.response_code {
        ResponseCode::NoError | ResponseCode::NXDomain => Ok(answer),
        code => Err(io::Error::other(format!("the name server answered: {code}"))),
    }
}

#[cfg(test)]
mod tests {
    use hickory_proto::rr::{Record, rdata::TXT};
    use tokio::net::TcpListener;

    use super::*;

    /// `short.test` has one record in two parts, `long.test` too many for a datagram, and `broken.test` fails.
    fn answer_to(bytes: &[u8]) -> Message {
        let question = Message::from_vec(bytes).unwrap();
        let name = question.queries[0].name().clone();
        let mut answer = Message::response(question.metadata.id, OpCode::Query);
        let (code, records) = match &*name.to_ascii() {
            "short.test." => (ResponseCode::NoError, vec![vec!["one ".into(), "record".into()]]),
            "long.test." => (ResponseCode::NoError, (0..40).map(|number| vec![format!("{number:100}")]).collect()),
            "broken.test." => (ResponseCode::ServFail, Vec::new()),
            _ => (ResponseCode::NXDomain, Vec::new()),
        };
        answer.metadata.response_code = code;
        let text = |parts: Vec<String>| TXT::try_new(parts.into_iter().map(String::into_bytes)).unwrap();
        let record = |parts| Record::from_rdata(name.clone(), 60, RData::TXT(text(parts)));
        answer.add_queries(question.queries).add_answers(records.into_iter().map(record));
        answer
    }

    /// A name server on loopback. Before each answer it sends one that belongs to another question.
    async fn stand_in() -> SocketAddr {
        let (datagrams, streams) = loop {
            let datagrams = UdpSocket::bind("127.0.0.1:0").await.unwrap();
            if let Ok(streams) = TcpListener::bind(datagrams.local_addr().unwrap()).await {
                break (datagrams, streams);
            }
        };
        let address = streams.local_addr().unwrap();
        tokio::spawn(async move {
            let mut buffer = [0; 512];
            while let Ok((length, asker)) = datagrams.recv_from(&mut buffer).await {
                let answer = answer_to(&buffer[..length]);
                let mut stray = Message::response(!answer.metadata.id, OpCode::Query);
                stray.add_queries(answer.queries.clone());
                let fits = answer.to_vec().unwrap().len() <= MAX_DATAGRAM_BYTES.into();
                for message in [stray, if fits { answer } else { answer.truncate() }] {
                    datagrams.send_to(&message.to_vec().unwrap(), asker).await.unwrap();
                }
            }
        });
        tokio::spawn(async move {
            while let Ok((mut stream, _)) = streams.accept().await {
                let mut question = vec![0; stream.read_u16().await.unwrap().into()];
                stream.read_exact(&mut question).await.unwrap();
                let answer = answer_to(&question).to_vec().unwrap();
                stream.write_u16(answer.len() as u16).await.unwrap();
                stream.write_all(&answer).await.unwrap();
            }
        });
        address
    }

    #[tokio::test]
    async fn records_come_from_the_first_server_that_answers_over_udp_or_tcp() {
        let silent = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let servers = [silent.local_addr().unwrap(), stand_in().await];
        assert_eq!(txt_records("short.test", &servers).await.unwrap(), ["one record"]);
        let ask = async |name| txt_records(name, &servers[1..]).await.map_err(|error| error.to_string());
        assert_eq!(ask("long.test").await.unwrap().len(), 40);
        assert_eq!(ask("absent.test").await, Ok(Vec::new()));
        assert_eq!(ask("broken.test").await, Err("the name server answered: Server Failure".into()));
        assert_eq!(ask("no..name").await, Err("it is not a DNS name".into()));
    }

    #[test]
    fn the_systems_settings_name_the_servers() {
        let settings =
            "# nameserver 192.0.2.9\r\nsearch lan\r\n nameserver\t192.0.2.1 # first\r\nnameserver x\nnameserver ::1";
        assert_eq!(servers_in(settings), ["192.0.2.1:53".parse().unwrap(), "[::1]:53".parse().unwrap()]);
    }
}
