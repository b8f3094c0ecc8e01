//! The types of files, as the tools that people use save them.

use scrim_proto::unixfs::file_blocks;

use super::{client::*, dags::*};

const SVG: &str = r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1 1"><title>Café</title></svg>"#;

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|char| u8::try_from(char).unwrap()).collect()
}

/// Serves each content by its CID alone, and compares its type.
fn assert_types(files: &[(Vec<u8>, &str)]) {
    let blocks: Vec<_> = files.iter().map(|(content, _)| raw(content)).collect();
    let node = publishing(&[], &with_directory(&blocks.iter().map(|block| ("a", block)).collect::<Vec<_>>()));
    for (block, (content, media)) in blocks.iter().zip(files) {
        let answer = ipfs(&node, block.cid(), &[]).is(200);
        assert_eq!(answer.header("content-type"), *media, "{:.200}", String::from_utf8_lossy(content));
    }
}

#[test]
fn an_svg_is_one_whatever_comes_before_its_first_tag() {
    let declared = |encoding: &str| format!("<?xml version=\"1.0\" encoding=\"{encoding}\"?>\r\n{SVG}");
    let doctype = "<!DOCTYPE svg PUBLIC \"-//W3C//DTD SVG 1.1//EN\" \"svg11.dtd\" [\n<!ENTITY ns \"<a>\">\n]>";
    let files = [
        SVG.into(),
        format!("<!-- Generator: an editor -->\n{SVG}").into(),
        format!("\u{feff} \r\n<!--<html>--><!-- two -->{SVG}").into(),
        format!("<!--\n{}-->\n{SVG}", "A line of a licence.\n".repeat(600)).into(),
        format!("<?xml version=\"1.0\"?><?xml-stylesheet href=\"a.css\"?>\n<!-- made -->\n{doctype}\n{SVG}").into(),
        format!("{doctype}{SVG}").into(),
        "<svg:svg\n   xmlns:svg=\"http://www.w3.org/2000/svg\"/>".into(),
        latin1(&declared("iso-8859-1")),
        utf16(&format!("\u{feff}{}", declared("utf-16")), u16::to_le_bytes),
        utf16(&format!("\u{feff}{SVG}"), u16::to_be_bytes),
        utf16(&declared("utf-16le"), u16::to_le_bytes),
    ];
    assert_types(&files.map(|content| (content, "image/svg+xml")));
}

#[test]
fn other_content_is_typed_by_its_first_bytes() {
    let (html, plain) = ("text/html; charset=utf-8", "text/plain; charset=utf-8");
    assert_types(&[
        (format!("<!DOCTYPE html>{SVG}").into(), html),
        (format!("\u{feff}<!-- saved from url -->\r\n<html\r\nlang=\"en\">{SVG}").into(), html),
        ("<meta charset=\"utf-8\"><p>Hello".into(), html),
        (format!("<div\nclass=\"a\">{SVG}</div>").into(), html),
        (latin1("<HTML><meta charset=\"iso-8859-1\">Café au lait"), "text/html"),
        (format!("<?xml version=\"1.0\"?><feed>{SVG}</feed>").into(), "text/xml; charset=utf-8"),
        ("<!-- a note -->\n# Markdown".into(), plain),
        ("{ \"test\": [1, 2] }\n".into(), "application/json"),
        ("\u{feff}\r\n[{\"a\": null}]\r\n".into(), "application/json"),
        ("{ \"cut\": ".into(), plain),
        ("[section]\nkey = 1".into(), plain),
        ("BMW and MZ are makes".into(), plain),
        ("\x1b[31mfailed\x1b[0m\r\n\x1a".into(), plain),
        (Vec::new(), plain),
        (latin1("Café au lait;3,00\r\n"), "text/plain"),
        (utf16("\u{feff}Café 🙂\r\n", u16::to_le_bytes), "text/plain; charset=utf-16le"),
        ("\u{feff}WEBVTT\n".into(), "text/vtt; charset=utf-8"),
        (b"%PDF-1.7\n%\xe2\xe3\xcf\xd3\n".into(), "application/pdf"),
        (br"{\rtf1\ansi Hello}".into(), "application/rtf"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR".into(), "image/png"),
        (b"\0\0\0\x1cftypM4A \0\0\0\0".into(), "audio/mp4"),
        (b"\0\0\0\x1cftypXAVC\0\0\0\0".into(), "video/mp4"),
        (vec![0, 1, 2, 0xff], "application/octet-stream"),
    ]);
}

#[test]
fn long_json_is_json_wherever_the_look_at_its_start_ends() {
    let item = r#"{"é\u00e9": [-1.5e+3, true]},"#;
    let shifted = |shift| format!("[{}{}0]", " ".repeat(shift), item.repeat(700)).into_bytes();
    assert_types(&(0..item.len()).map(|shift| (shifted(shift), "application/json")).collect::<Vec<_>>());
}

#[test]
fn a_name_gives_the_type_and_stays_text_in_a_header() {
    let blocks = with_directory(&[("style.css", &raw("p {}"))]);
    let (cid, node) = (blocks[0].cid(), publishing(&[], &blocks));
    assert_eq!(ipfs(&node, format!("{cid}/style.css"), &[]).is(200).header("content-type"), "text/css; charset=utf-8");
    let query = "download=true&filename=%22%0D%0AX-Evil:%20%C3%A9.pdf";
    let named = ipfs(&node, format!("{cid}/style.css?{query}"), &[]).is(200);
    assert_eq!(named.header("content-type"), "application/pdf");
    assert_eq!(
        named.header("content-disposition"),
        "attachment; filename=\"___X-Evil_ _.pdf\"; filename*=UTF-8''%22%0D%0AX-Evil%3A%20%C3%A9.pdf"
    );
}

#[test]
fn a_file_of_json_is_sent_as_it_is_when_json_is_asked_for() {
    let (cid, blocks) = file_blocks(b"{ \"b\": 1, \"a\": 2 }");
    let node = publishing(&[], &blocks);
    let plain = ipfs(&node, cid, &[]).is(200);
    assert_eq!(ipfs(&node, cid, &[("accept", "application/json")]), plain);
    assert_eq!(ipfs(&node, format!("{cid}?format=json"), &[("accept", "application/vnd.ipld.raw")]).body, plain.body);
}
