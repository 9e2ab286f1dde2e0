//! Packs and encodes files as other programs do.

use std::io::{Cursor, Write};

use flate2::{Compression, write::GzEncoder};
use zip::{ZipWriter, write::SimpleFileOptions};

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn zip<N: AsRef<str>, B: AsRef<[u8]>>(files: &[(N, B)]) -> Vec<u8> {
    let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        writer.start_file(name.as_ref(), SimpleFileOptions::default()).unwrap();
        writer.write_all(bytes.as_ref()).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

pub fn utf_16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

pub fn windows_1252(text: &str) -> Vec<u8> {
    encoding_rs::WINDOWS_1252.encode(text).0.into_owned()
}

/// Each sheet is a name and lines of cells with `|` between them. A cell is text, unless it starts with `n:` for a
/// number, `d:` for one shown as a date, `p:` for one shown as a percentage, `l:` for one in pounds, or `e:` for an error.
pub fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    let sheets: Vec<_> = sheets.iter().map(|(name, lines)| (*name, rows(lines))).collect();
    workbook_of_xml(&sheets)
}

pub fn workbook_of_xml(sheets: &[(&str, String)]) -> Vec<u8> {
    const RELATION: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let relation = |id: usize, kind: &str, target: &str| {
        format!(r#"<Relationship Id="r{id}" Type="{RELATION}/{kind}" Target="{target}"/>"#)
    };
    let (mut files, mut entries, mut relations) = (Vec::new(), String::new(), String::new());
    for (id, (name, rows)) in (1..).zip(sheets) {
        let path = format!("worksheets/sheet{id}.xml");
        entries += &format!(r#"<sheet name="{name}" sheetId="{id}" r:id="r{id}"/>"#);
        relations += &relation(id, "worksheet", &path);
        files.push((format!("xl/{path}"), format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")));
    }
    let formats = r#"<xf numFmtId="0"/><xf numFmtId="22"/><xf numFmtId="10"/><xf numFmtId="164"/>"#;
    let pounds = r#"<numFmts><numFmt numFmtId="164" formatCode="[$£-809]0.00"/></numFmts>"#;
    let parts = [
        ("_rels/.rels", format!("<Relationships>{}</Relationships>", relation(1, "officeDocument", "xl/workbook.xml"))),
        ("xl/workbook.xml", format!(r#"<workbook xmlns:r="{RELATION}"><sheets>{entries}</sheets></workbook>"#)),
        ("xl/_rels/workbook.xml.rels", format!("<Relationships>{relations}</Relationships>")),
        ("xl/styles.xml", format!("<styleSheet>{pounds}<cellXfs>{formats}</cellXfs></styleSheet>")),
    ];
    files.extend(parts.map(|(name, xml)| (name.to_owned(), xml)));
    zip(&files)
}

fn rows(lines: &str) -> String {
    let cell = |text: &str| match text.split_at_checked(2) {
        Some(("n:", number)) => format!("<c><v>{number}</v></c>"),
        Some(("d:", serial)) => format!(r#"<c s="1"><v>{serial}</v></c>"#),
        Some(("p:", fraction)) => format!(r#"<c s="2"><v>{fraction}</v></c>"#),
        Some(("l:", pounds)) => format!(r#"<c s="3"><v>{pounds}</v></c>"#),
        Some(("e:", error)) => format!(r#"<c t="e"><v>{error}</v></c>"#),
        _ if text.is_empty() => "<c/>".to_owned(),
        _ => format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    lines.lines().map(|line| format!("<row>{}</row>", line.split('|').map(cell).collect::<String>())).collect()
}
