//! A stand-in for S3, with one bucket named `bucket`. It checks no signatures.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Duration,
};

use parking_lot::{Condvar, Mutex};

use super::server::{Answer, Request, Server};

/// Short, so that every listing has several pages.
const PAGE: usize = 2;

#[derive(Default)]
pub(super) struct Bucket {
    pub(super) objects: Mutex<BTreeMap<String, Vec<u8>>>,
    pub(super) downloads: Mutex<Downloads>,
    joined: Condvar,
}

#[derive(Default)]
pub(super) struct Downloads {
    running: usize,
    pub(super) most_at_once: usize,
    /// Each waits a while for so many to have run at once.
    pub(super) awaited: usize,
}

pub(super) struct S3 {
    pub(super) server: Server,
    pub(super) bucket: Arc<Bucket>,
}

impl S3 {
    pub(super) fn new() -> Self {
        let bucket = Arc::new(Bucket::default());
        let served = bucket.clone();
        Self { server: Server::new(move |request| served.answer(request)), bucket }
    }

    pub(super) fn url(&self, prefix: &str) -> String {
        format!("s3://bucket/{prefix}?endpoint={}", self.server.url)
    }

    pub(super) fn keys(&self) -> Vec<String> {
        self.bucket.objects.lock().keys().cloned().collect()
    }
}

impl Bucket {
    fn answer(&self, request: &Request) -> Answer {
        let (method, target) = request.line.split_once(' ').unwrap();
        let url = reqwest::Url::parse("http://127.0.0.1").unwrap().join(target).unwrap();
        match (method, url.path().strip_prefix("/bucket/")) {
            ("PUT", Some(key)) => {
                self.objects.lock().insert(key.into(), request.body.clone());
                Answer::new(200, "").header("ETag", "\"1\"")
            }
            ("GET", Some(key)) => self.download(key),
            ("GET", None) => self.list(&url.query_pairs().into_owned().collect()),
            ("POST", None) => {
                let body = String::from_utf8_lossy(&request.body);
                let mut deleted = String::new();
                for key in body.split('<').filter_map(|element| element.strip_prefix("Key>")) {
                    self.objects.lock().remove(key);
                    deleted += &format!("<Deleted><Key>{key}</Key></Deleted>");
                }
                Answer::new(200, format!("<DeleteResult>{deleted}</DeleteResult>"))
            }
            _ => Answer::new(400, ""),
        }
    }

    fn download(&self, key: &str) -> Answer {
        let mut downloads = self.downloads.lock();
        downloads.running += 1;
        downloads.most_at_once = downloads.most_at_once.max(downloads.running);
        self.joined.notify_all();
        self.joined.wait_while_for(&mut downloads, |all| all.most_at_once < all.awaited, Duration::from_secs(5));
        downloads.running -= 1;
        self.objects.lock().get(key).map_or(Answer::new(404, ""), |object| Answer::new(200, object.clone()))
    }

    /// It ignores the delimiter, so that every key is met.
    fn list(&self, query: &HashMap<String, String>) -> Answer {
        assert_eq!(query["encoding-type"], "url");
        let start =
            query.get("continuation-token").map_or(0, |token| token.strip_prefix("a+/&=").unwrap().parse().unwrap());
        let objects = self.objects.lock();
        let keys: Vec<_> = objects.keys().filter(|key| key.starts_with(&query["prefix"])).collect();
        let mut xml =
            format!("<EncodingType>url</EncodingType><IsTruncated>{}</IsTruncated>", start + PAGE < keys.len());
        for key in keys.iter().skip(start).take(PAGE) {
            let encoded: String = key.bytes().map(|byte| format!("%{byte:02X}")).collect();
            xml += &format!("<Contents><Key>{encoded}</Key></Contents>");
        }
        if start + PAGE < keys.len() {
            xml += &format!("<NextContinuationToken>a+/&amp;={}</NextContinuationToken>", start + PAGE);
        }
        Answer::new(200, format!("<ListBucketResult>{xml}</ListBucketResult>"))
    }
}
