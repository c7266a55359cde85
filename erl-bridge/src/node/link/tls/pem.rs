//! Finds certificates and keys in a file, however it was saved, pasted or joined.
//!
//! No error holds anything that was read from the file, since that may be a key.

use std::path::Path;

use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::node::link::file;

const BEGIN: &str = "-----BEGIN";
const DASHES: &str = "-----";
/// How PEM begins once it is encoded again, as in the manifest of a Kubernetes secret.
const BEGIN_IN_BASE64: &str = "LS0tLS1CRUdJT";

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Certificate,
    Key,
    /// What it is, and how to make it usable.
    Other(&'static str),
    Unknown,
}

const ENCRYPTED: Kind = Kind::Other("an encrypted key, which `openssl pkey` can decrypt");

struct Section {
    kind: Kind,
    /// `None` if it is cut short, or is not base64.
    der: Option<Vec<u8>>,
}

pub(super) fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    Ok(read(path, Kind::Certificate, "certificate")?.into_iter().map(Into::into).collect())
}

pub(super) fn keys(path: &Path) -> Result<Vec<PrivateKeyDer<'static>>, String> {
    let mut keys = Vec::new();
    for der in read(path, Kind::Key, "key")? {
        keys.push(der.try_into().map_err(|_| format!("a key in {} is damaged", path.display()))?);
    }
    Ok(keys)
}

fn read(path: &Path, wanted: Kind, noun: &str) -> Result<Vec<Vec<u8>>, String> {
    let bytes = file::read("", path)?;
    let sections = sections(&bytes);
    let file = path.display();
    let mut found = Vec::new();
    for section in sections.iter().filter(|section| section.kind == wanted) {
        let damaged = || format!("{noun} {} in {file} is damaged or cut short", found.len() + 1);
        found.push(section.der.clone().ok_or_else(damaged)?);
    }
    if !found.is_empty() {
        return Ok(found);
    }
    Err(format!("no {noun} in {file}: it {}", describe(&bytes, &sections)))
}

fn describe(bytes: &[u8], sections: &[Section]) -> String {
    for section in sections {
        if let Kind::Other(what) = section.kind {
            return format!("holds {what}");
        }
    }
    let has = |kind| sections.iter().any(|section| section.kind == kind);
    let text = if has(Kind::Certificate) {
        "holds only certificates"
    } else if has(Kind::Key) {
        "holds only a key"
    } else if has(Kind::Unknown) {
        "holds only PEM sections of other kinds"
    } else if bytes.trim_ascii().is_empty() {
        "is empty"
    } else {
        "has no -----BEGIN line"
    };
    text.into()
}

fn sections(bytes: &[u8]) -> Vec<Section> {
    let mut text = ascii(bytes);
    if text.trim_start().starts_with(BEGIN_IN_BASE64)
        && let Some(inner) = base64(&text)
    {
        text = ascii(&inner);
    }
    if !text.contains(BEGIN) {
        return match der_section(bytes) {
            Some(section) => vec![section],
            None => Vec::new(),
        };
    }
    // Lines mean nothing here: they may have become spaces, or be missing between joined files.
    let mut sections = Vec::new();
    for (start, _) in text.match_indices(BEGIN) {
        let line = text[..start].rsplit(['\n', '\r']).next().unwrap_or_default().trim_start();
        // An authority that has been commented out must not be trusted.
        if line.starts_with(['#', '%', ';']) || line.starts_with("//") {
            continue;
        }
        let (label, rest) = text[start + BEGIN.len()..].split_once(DASHES).unwrap_or_default();
        let (body, end) = rest.split_once(DASHES).unwrap_or_default();
        sections.push(Section {
            kind: if body.contains("Proc-Type:") { ENCRYPTED } else { kind(label) },
            der: if end.starts_with("END") { base64(body) } else { None },
        });
    }
    sections
}

/// PEM is ASCII, so dropping the rest reads UTF-16 and passes over byte-order marks, in each part
/// of a joined file. Line ends that were escaped for JSON or a variable are restored.
fn ascii(bytes: &[u8]) -> String {
    let text: String =
        bytes.iter().filter(|byte| matches!(byte, 1..128)).map(|&byte| char::from(byte)).collect();
    text.replace("\\r", "\r").replace("\\n", "\n")
}

fn kind(label: &str) -> Kind {
    match label.split_whitespace().collect::<String>().as_str() {
        "CERTIFICATE" | "X509CERTIFICATE" => Kind::Certificate,
        "PRIVATEKEY" | "RSAPRIVATEKEY" | "ECPRIVATEKEY" => Kind::Key,
        "ENCRYPTEDPRIVATEKEY" => ENCRYPTED,
        "DSAPRIVATEKEY" => Kind::Other("a DSA key, which is not supported"),
        "OPENSSHPRIVATEKEY" => {
            Kind::Other("an OpenSSH key, which `ssh-keygen -p -m pkcs8` converts")
        }
        "PUBLICKEY" | "RSAPUBLICKEY" => Kind::Other("a public key"),
        "CERTIFICATEREQUEST" | "NEWCERTIFICATEREQUEST" => {
            Kind::Other("a certificate request, which an authority has yet to sign")
        }
        "TRUSTEDCERTIFICATE" => {
            Kind::Other("OpenSSL's trust settings, which `openssl x509` removes")
        }
        "PKCS7" => Kind::Other("a PKCS #7 bundle, which `openssl pkcs7 -print_certs` converts"),
        _ => Kind::Unknown,
    }
}

/// As OTP does, this passes over whatever is no part of base64, such as indentation or quotes.
fn base64(text: &str) -> Option<Vec<u8>> {
    let digits: String =
        text.chars().filter(|&c| c.is_ascii_alphanumeric() || "+/=".contains(c)).collect();
    // rustls decodes in constant time, but only what is framed as PEM.
    let framed = format!("-----BEGIN CERTIFICATE-----\n{digits}\n-----END CERTIFICATE-----\n");
    CertificateDer::from_pem_slice(framed.as_bytes()).ok().map(|der| der.to_vec())
}

fn der_section(bytes: &[u8]) -> Option<Section> {
    let kind = if super::certificate::is_well_formed(&bytes.into()) {
        Kind::Certificate
    } else if matches!(bytes, [0x30, 0x82, _, _, 2, 1, 3, ..] | [0x30, 0x80, 2, 1, 3, ..]) {
        // A sequence that begins with the version 3, which no key has.
        Kind::Other("a PKCS #12 bundle, which `openssl pkcs12 -nodes` converts")
    } else if PrivateKeyDer::try_from(bytes).is_ok() {
        Kind::Key
    } else {
        return None;
    };
    Some(Section { kind, der: Some(bytes.to_vec()) })
}

#[cfg(test)]
mod tests {
    use super::*;

    const ONE: &str = "-----BEGIN CERTIFICATE-----\nb25l\nb25l\n-----END CERTIFICATE-----\n";
    const TWO: &str = "-----BEGIN PRIVATE KEY-----\ndHdv\n-----END PRIVATE KEY-----\n";

    fn contents(bytes: &[u8]) -> Vec<Option<String>> {
        let text = |der| String::from_utf8(der).unwrap();
        sections(bytes).into_iter().map(|section| section.der.map(text)).collect()
    }

    #[test]
    fn joined_files_are_read_however_each_was_saved() {
        let ways: [fn(&str) -> Vec<u8>; 10] = [
            |pem| pem.into(),
            |pem| pem.trim_end().into(),
            |pem| pem.replace('\n', "\r\n").into(),
            |pem| pem.replace('\n', "\r").into(),
            |pem| pem.replace('\n', " ").into(),
            |pem| pem.replace('\n', "").into(),
            |pem| format!("\"{}\"", pem.replace('\n', "\\n")).into(),
            |pem| format!("# Née\nkey: |\n  {}", pem.replace('\n', " \n  ")).into(),
            |pem| format!("\u{feff}{pem}").into(),
            |pem| format!("\u{feff}{pem}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        ];
        for first in ways {
            for second in ways {
                let joined = [first(ONE), second(TWO)].concat();
                let expected = [Some("oneone".into()), Some("two".into())];
                assert_eq!(contents(&joined), expected, "{}", String::from_utf8_lossy(&joined));
            }
        }
    }

    #[test]
    fn a_section_that_is_commented_out_is_passed_over() {
        let commented: String = ONE.lines().map(|line| format!("# {line}\n")).collect();
        assert_eq!(contents((commented + TWO).as_bytes()), [Some("two".into())]);
    }

    #[test]
    fn a_section_that_is_cut_short_takes_nothing_from_the_next() {
        for size in "-----BEGIN CERTIFICATE-----".len()..ONE.find("-----END").unwrap() {
            let joined = format!("{}\n{TWO}", &ONE[..size]);
            assert_eq!(contents(joined.as_bytes()), [None, Some("two".into())]);
        }
    }
}
