//! The public mirror, in a folder.

use super::*;

fn start(node: &mut Scrim, folder: &str, flags: &[&str]) {
    let url = folder_url(node, folder);
    node.start(&[&["--mirror", &url], flags].concat());
}

#[track_caller]
fn holds(node: &Scrim, folder: &str, files: &[&[Block]]) {
    let expected = files.iter().map(|file| name(file)).collect();
    eventually("the mirror is right", || {
        listing(node, folder) == expected && node.ok(&["status"])["mirror"]["outdated"] == 0
    });
}

#[test]
fn the_mirror_holds_exactly_the_live_public_files() {
    let mut node = Scrim::new();
    start(&mut node, "mirror", &[]);
    let [film, logo, empty, secret, loose] =
        [("film", 9 << 20), ("logo", 50), ("empty", 0), ("secret", 60), ("loose", 70)]
            .map(|(name, size)| scene::file(name, size));
    let mut doc = published("/a", &film);
    let private = Doc::new(&scene::key("alice"), "/b", Private).attach("hush", &secret);
    let other = published("/c", &logo).attach("nothing", &empty);
    node.import(&[doc.blocks.clone(), private.blocks, other.blocks, loose].concat());
    holds(&node, "mirror", &[&film, &logo, &empty]);
    assert!(fs::read(node.path("mirror").join(name(&film))).unwrap() == scene::file_content("film", 9 << 20));
    doc.visibility = Private;
    node.import(&[doc.reference()]);
    holds(&node, "mirror", &[&logo, &empty]);
    mask(&node, &other.resource.to_string());
    holds(&node, "mirror", &[]);
    node.lines(&["mask", "withdraw", "notice"]);
    holds(&node, "mirror", &[&logo, &empty]);
}

#[test]
fn a_restart_catches_up_and_removes_strays_but_no_other_object() {
    let mut node = Scrim::new();
    let [kept, lost, masked, stray] = ["kept", "lost", "masked", "stray"].map(|name| scene::file(name, 100));
    node.import(&published("/a", &kept).attach("2", &lost).attach("3", &masked).blocks);
    start(&mut node, "mirror", &[]);
    holds(&node, "mirror", &[&kept, &lost, &masked]);
    node.kill();
    mask(&node, &name(&masked));
    fs::remove_file(node.path("mirror").join(name(&lost))).unwrap();
    for object in
        [name(&stray), format!("{}#1", name(&masked)), "robots.txt".into(), format!("theirs/{}", name(&stray))]
    {
        node.write(&format!("mirror/{object}"), "bytes");
    }
    start(&mut node, "mirror", &[]);
    let expected = [name(&kept), name(&lost), "robots.txt".into(), "theirs".into()].into();
    eventually("the mirror is right", || listing(&node, "mirror") == expected);
    assert_eq!(listing(&node, "mirror/theirs").len(), 1);
    node.kill();
    start(&mut node, "elsewhere", &[]);
    holds(&node, "elsewhere", &[&kept, &lost]);
    assert!(node.log().contains("is no longer kept"));
}

#[test]
fn one_failure_stops_no_other_and_only_a_current_file_is_redirected() {
    let mut node = Scrim::new();
    let [stuck, fine] = ["stuck", "fine"].map(|name| scene::file(name, 100));
    let obstacle = node.path("mirror").join(name(&stuck));
    fs::create_dir_all(obstacle.join("in the way")).unwrap();
    start(&mut node, "mirror", &["--mirror-url", "http://127.0.0.1:1/files/", "--admin", "127.0.0.1:0"]);
    node.import(&published("/a", &stuck).attach("2", &fine).blocks);
    let status = node.fails(1, &["mirror"], "1 blob could not be brought up to date").lines().remove(0);
    assert_eq!([&status["files"], &status["outdated"], &status["failing"]], [1, 1, 1]);
    let metrics = format!("{}/metrics", node.ready["admin"].as_str().unwrap());
    eventually("the metrics count it", || {
        let text = client().get(&metrics).send().unwrap().text().unwrap();
        ["scrim_mirror_outdated 1\n", "scrim_mirror_failing 1\n", "scrim_mirror_uploads_total 1\n"]
            .iter()
            .all(|line| text.contains(line))
    });
    assert_eq!(fetch(&node, &fine), (307, format!("http://127.0.0.1:1/files/{}", name(&fine)).into()));
    assert_eq!(fetch(&node, &stuck), (200, scene::file_content("stuck", 100)));
    node.kill();
    assert_eq!(node.ok(&["status"])["mirror"]["outdated"], 1);
    fs::remove_dir_all(obstacle).unwrap();
    mask(&node, &name(&fine));
    assert_eq!(node.ok(&["mirror"])["outdated"], 0);
    assert_eq!(listing(&node, "mirror"), [name(&stuck)].into());
}

#[test]
fn an_svg_is_not_redirected_to_the_mirror_where_it_is_only_text() {
    let mut node = Scrim::new();
    let drawing = b"<!-- a logo --><svg xmlns=\"http://www.w3.org/2000/svg\"/>";
    let svg = scrim_proto::unixfs::file_blocks(drawing).1;
    let photo = scene::file("photo", 100);
    start(&mut node, "mirror", &["--mirror-url", "http://127.0.0.1:1/files/"]);
    node.import(&published("/a", &svg).attach("2", &photo).blocks);
    assert_eq!(node.ok(&["mirror"])["files"], 2);
    assert_eq!(fetch(&node, &photo).0, 307);
    assert_eq!(fetch(&node, &svg), (200, drawing.to_vec()));
}

#[test]
fn a_dry_run_only_logs_and_no_mirror_attempts_nothing() {
    let (mut node, cache) = (Scrim::serving(&[]), server::Server::answering(200));
    let [file, stray] = ["file", "stray"].map(|name| scene::file(name, 100));
    node.import(&published("/a", &file).blocks);
    node.fails(1, &["mirror"], "there is no mirror");
    assert_eq!(node.ok(&["status"])["mirror"], Value::Null);
    node.kill();
    node.write(&format!("mirror/{}", name(&stray)), "bytes");
    start(&mut node, "mirror", &["--mirror-dry-run", "--purge", &cache.url]);
    node.ok(&["mirror"]);
    mask(&node, &name(&file));
    node.ok(&["mirror"]);
    for (verb, file) in [("upload", &file), ("remove the stray", &stray), ("remove", &file), ("purge", &file)] {
        assert!(node.log().contains(&format!("dry run: would {verb} {}", name(file))), "{verb}: {}", node.log());
    }
    assert_eq!(listing(&node, "mirror"), [name(&stray)].into());
    assert!(cache.requests.lock().is_empty());
}

#[test]
fn others_objects_may_have_any_name() {
    let [kept, lost, stray] = ["kept", "lost", "stray"].map(|name| scene::file(name, 100));
    let (mut node, s3) = (with_stored_keys(), s3::S3::new());
    node.import(&published("/a", &kept).attach("2", &lost).blocks);
    node.start(&["--mirror", &s3.url("files")]);
    assert_eq!(node.ok(&["mirror"])["files"], 2);
    node.kill();
    let lookalikes =
        [&lost, &stray].map(|file| ["/{}", "{}/", "{} ", "a/{}"].map(|key| key.replace("{}", &name(file))));
    let theirs = ["assets//logo.png", "", "..", "./a", "\u{1}\n", "<Key>&é+%"].map(str::to_owned);
    let theirs = theirs.iter().chain(lookalikes.as_flattened()).map(|key| (format!("files/{key}"), Vec::new()));
    s3.bucket.objects.lock().extend(theirs);
    let expected = s3.keys();
    s3.bucket.objects.lock().remove(&format!("files/{}", name(&lost))).unwrap();
    s3.bucket.objects.lock().insert(format!("files/{}", name(&stray)), Vec::new());
    node.ok(&["mirror"]);
    assert_eq!(s3.keys(), expected);

    for theirs in ["line\nbreak", "below/\u{1}", &name(&stray)] {
        node.write(&format!("mirror/{theirs}"), "bytes");
    }
    std::os::unix::fs::symlink(node.path("mirror"), node.path("mirror/circle")).unwrap();
    start(&mut node, "mirror", &[]);
    node.ok(&["mirror"]);
    let expected = [&name(&kept), &name(&lost), "line\nbreak", "below", "circle"];
    assert_eq!(listing(&node, "mirror"), expected.map(str::to_owned).into());
}

#[test]
fn a_refused_removal_of_many_files_names_its_cause() {
    let (mut node, s3) = (with_stored_keys(), s3::S3::new());
    let doc = album("/a", 20).0;
    node.import(&doc.blocks);
    node.start(&["--mirror", &s3.url("files")]);
    assert_eq!(node.ok(&["mirror"])["files"], 20);
    *s3.server.status.lock() = 403;
    node.import(&[doc.tombstone()]);
    eventually("it fails", || node.ok(&["status"])["mirror"]["error"].to_string().contains("403 Forbidden"));
    *s3.server.status.lock() = 200;
    node.ok(&["mirror"]);
    assert_eq!(s3.keys(), [""; 0]);
}
