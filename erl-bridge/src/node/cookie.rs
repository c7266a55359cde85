//! The cluster's shared secret.

use std::path::{Path, PathBuf};
use std::{env, fmt, fs};

use super::NodeError;

const VARIABLE: &str = "ERL_BRIDGE_COOKIE";

/// The secret that the nodes of a cluster share. `Debug` does not show it.
#[derive(Clone)]
pub struct Cookie(String);

impl Cookie {
    /// As for OTP, a cookie is 1 to 255 printable ASCII characters.
    pub fn new(secret: impl Into<String>) -> Result<Self, NodeError> {
        Self::checked(secret.into().as_bytes(), "the cookie")
    }

    /// Reads a file as OTP reads `.erlang.cookie`: the first line is the cookie, spaces included.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, NodeError> {
        let source = format!("the cookie file {}", path.as_ref().display());
        let bytes = fs::read(path)
            .map_err(|error| NodeError::NoCookie(format!("cannot read {source}: {error}")))?;
        Self::from_lines(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes), &source)
    }

    /// Takes `ERL_BRIDGE_COOKIE`, or else `.erlang.cookie` from where OTP looks for it: the home
    /// folder, then `erlang` in the user's configuration folder.
    pub fn find() -> Result<Self, NodeError> {
        if let Some(secret) = env::var_os(VARIABLE) {
            return Self::from_lines(secret.as_encoded_bytes(), VARIABLE);
        }
        let home = env::home_dir();
        let config = env::var_os("XDG_CONFIG_HOME")
            .map(PathBuf::from)
            .or_else(|| Some(home.as_ref()?.join(".config")));
        let folders = [home, config.map(|config| config.join("erlang"))];
        let file = folders
            .into_iter()
            .flatten()
            .map(|folder| folder.join(".erlang.cookie"))
            .find(|file| file.exists());
        let missing = || {
            NodeError::NoCookie(format!(
                "there is no cookie: set {VARIABLE}, or put it in ~/.erlang.cookie"
            ))
        };
        Self::from_file(file.ok_or_else(missing)?)
    }

    fn from_lines(text: &[u8], source: &str) -> Result<Self, NodeError> {
        let end = text.iter().position(|byte| b"\r\n".contains(byte)).unwrap_or(text.len());
        let (line, rest) = text.split_at(end);
        let cookie = Self::checked(line, source)?;
        match rest.iter().all(|byte| b"\r\n ".contains(byte)) {
            true => Ok(cookie),
            false => Err(NodeError::NoCookie(format!("{source} has more than one line"))),
        }
    }

    fn checked(secret: &[u8], source: &str) -> Result<Self, NodeError> {
        let problem = match secret {
            [] => "is empty, or starts with an empty line",
            [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] => "is in UTF-16: save it as plain ASCII",
            _ if secret.iter().any(|byte| !(b' '..=b'~').contains(byte)) => {
                "holds a character that is not printable ASCII"
            }
            _ if secret.len() > 255 => "is longer than 255 characters",
            _ => {
                if secret.trim_ascii() != secret {
                    tracing::warn!(
                        target: "erl_bridge",
                        "{source} starts or ends with a space, which is part of the cookie, as it is for OTP"
                    );
                }
                return Ok(Self(String::from_utf8_lossy(secret).into_owned()));
            }
        };
        Err(NodeError::NoCookie(format!("{source} {problem}")))
    }

    pub(super) fn reveal(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Cookie {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Cookie(hidden)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<String, String> {
        let path = env::temp_dir().join(format!("erl-bridge-cookie-{}", fastrand::u64(..)));
        fs::write(&path, bytes).unwrap();
        let cookie = Cookie::from_file(&path);
        fs::remove_file(&path).unwrap();
        cookie.map(|cookie| cookie.0).map_err(|error| error.to_string())
    }

    #[test]
    fn line_ends_and_a_byte_order_mark_are_no_part_of_the_cookie() {
        for file in
            ["s3cret", "s3cret\n", "s3cret\r\n", "s3cret\r", "s3cret\n\n \n", "\u{feff}s3cret\r\n"]
        {
            assert_eq!(read(file.as_bytes()).as_deref(), Ok("s3cret"), "{file:?}");
        }
        assert_eq!(read(b" s3cret \n").as_deref(), Ok(" s3cret "));
    }

    #[test]
    fn debug_does_not_show_the_cookie() {
        let node = crate::node::Node::builder("shown@host", Cookie::new("s3cret").unwrap());
        let text = format!("{node:#?}");
        assert!(text.contains("shown@host") && !text.contains("s3cret"), "{text}");
    }

    #[test]
    fn a_refusal_names_the_cause_and_not_the_cookie() {
        let long = "s3cret".repeat(50);
        let cases: [(&[u8], _); 5] = [
            (b"", "is empty"),
            (b"s3cret\nmore", "more than one line"),
            (b"\xFF\xFEs\x003\x00", "UTF-16"),
            ("s3cret\u{a0}".as_bytes(), "not printable ASCII"),
            (long.as_bytes(), "longer than 255"),
        ];
        for (file, cause) in cases {
            let sentence = read(file).unwrap_err();
            assert!(sentence.contains(cause) && !sentence.contains("s3cret"), "{sentence}");
        }
    }
}
