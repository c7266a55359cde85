//! The cluster's shared secret.

use std::path::{Path, PathBuf};
use std::{env, fmt};

use super::file;
use crate::node::proto::error::NodeError;

const VARIABLE: &str = "ERL_BRIDGE_COOKIE";
const RELEASE_VARIABLE: &str = "RELEASE_COOKIE";

/// The secret that the nodes of a cluster share. `Debug` shows only where it came from.
///
/// ```
/// # use erl_bridge::node::Cookie;
/// let cookie = Cookie::new("chocolate")?;
/// assert!(!format!("{cookie:?}").contains("chocolate"));
/// # anyhow::Ok(())
/// ```
#[derive(Clone)]
pub struct Cookie {
    secret: String,
    source: String,
}

impl Cookie {
    /// Takes the secret itself. As for OTP, that is 1 to 255 printable ASCII characters.
    ///
    /// ```
    /// use erl_bridge::node::Cookie;
    ///
    /// assert!(Cookie::new("chocolate").is_ok());
    /// assert!(Cookie::new("").is_err());
    /// ```
    ///
    /// # Errors
    ///
    /// The error is [`NodeError::NoCookie`] for any other text.
    pub fn new(secret: impl Into<String>) -> Result<Self, NodeError> {
        Self::checked(secret.into().as_bytes(), "the argument of Cookie::new")
    }

    /// Reads a file as OTP reads `.erlang.cookie`: the first line is the cookie, spaces included.
    ///
    /// ```
    /// # use erl_bridge::node::Cookie;
    /// # let path = std::env::temp_dir().join(format!("erl-bridge-doc-{}", std::process::id()));
    /// std::fs::write(&path, "chocolate\n")?;
    /// let cookie = Cookie::from_file(&path)?;
    /// assert_eq!(cookie.source(), format!("the cookie file {}", path.display()));
    /// # std::fs::remove_file(path)?;
    /// # anyhow::Ok(())
    /// ```
    ///
    /// # Errors
    ///
    /// The error is [`NodeError::NoCookie`] if the file cannot be read or holds no valid cookie.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, NodeError> {
        let path = path.as_ref();
        let bytes = file::read("the cookie file ", path).map_err(NodeError::NoCookie)?;
        let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        Self::from_lines(text, &format!("the cookie file {}", path.display()))
    }

    /// Takes `ERL_BRIDGE_COOKIE`, or else a Mix release's `RELEASE_COOKIE`, or else
    /// `.erlang.cookie` from where OTP looks for it: the home folder, then `erlang` in the user's
    /// configuration folder.
    ///
    /// # Errors
    ///
    /// The error is [`NodeError::NoCookie`] if there is none, or the first that is found is not
    /// valid.
    pub fn find() -> Result<Self, NodeError> {
        if let Some(secret) = env::var_os(VARIABLE) {
            return Self::from_lines(secret.as_encoded_bytes(), VARIABLE);
        }
        // A release takes an empty variable as one that is not set.
        if let Some(secret) = env::var_os(RELEASE_VARIABLE)
            && !secret.is_empty()
        {
            return Self::from_lines(secret.as_encoded_bytes(), RELEASE_VARIABLE);
        }
        for folder in folders() {
            let file = folder.join(".erlang.cookie");
            if file.exists() {
                return Self::from_file(file);
            }
        }
        Err(NodeError::NoCookie(format!(
            "there is no cookie: set {VARIABLE} or {RELEASE_VARIABLE}, or put it in ~/.erlang.cookie"
        )))
    }

    fn from_lines(text: &[u8], source: &str) -> Result<Self, NodeError> {
        let end = text.iter().position(|byte| b"\r\n".contains(byte)).unwrap_or(text.len());
        let (line, rest) = text.split_at(end);
        let cookie = Self::checked(line, source)?;
        if !rest.iter().all(|byte| b"\r\n ".contains(byte)) {
            return Err(NodeError::NoCookie(format!("{source} has more than one line")));
        }
        Ok(cookie)
    }

    fn checked(secret: &[u8], source: &str) -> Result<Self, NodeError> {
        let problem = match secret {
            [] => "is empty, or starts with an empty line",
            [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] | [0, _, ..] | [_, 0, ..] => {
                "is in UTF-16: save it as plain ASCII"
            }
            _ if secret.iter().any(|byte| !(b' '..=b'~').contains(byte)) => {
                "holds a character that is not printable ASCII"
            }
            _ if secret.len() > 255 => "is longer than 255 characters",
            _ => {
                warn_of_stray_characters(secret, source);
                let secret = String::from_utf8_lossy(secret).into_owned();
                return Ok(Self { secret, source: source.into() });
            }
        };
        Err(NodeError::NoCookie(format!("{source} {problem}")))
    }

    pub(super) fn reveal(&self) -> &str {
        &self.secret
    }

    /// Where the cookie came from, such as `RELEASE_COOKIE` or a file. Say it beside a
    /// [`NodeError::WrongCookie`].
    ///
    /// ```no_run
    /// let cookie = erl_bridge::node::Cookie::find()?;
    /// println!("The cookie is from {}.", cookie.source());
    /// # anyhow::Ok(())
    /// ```
    pub fn source(&self) -> &str {
        &self.source
    }

    /// The error's sentence. That of a refused cookie says where this one came from.
    pub(crate) fn explain(&self, error: &NodeError) -> String {
        match error {
            NodeError::WrongCookie(_) => format!("{error} (this node's is from {})", self.source),
            _ => error.to_string(),
        }
    }
}

fn folders() -> Vec<PathBuf> {
    let mut folders = Vec::new();
    let home = env::home_dir();
    if let Some(home) = &home {
        folders.push(home.clone());
    }
    match (env::var_os("XDG_CONFIG_HOME"), home) {
        (Some(config), _) if !config.is_empty() => folders.push(Path::new(&config).join("erlang")),
        (_, Some(home)) => folders.push(home.join(".config/erlang")),
        (_, None) => {}
    }
    folders
}

/// Editors add spaces, and `docker run --env-file` keeps quotes.
fn warn_of_stray_characters(secret: &[u8], source: &str) {
    let what = match secret {
        [b' ', ..] | [.., b' '] => "starts or ends with a space, which is",
        [b'"', .., b'"'] | [b'\'', .., b'\''] => "is in quotes, which are",
        _ => return,
    };
    tracing::warn!(target: "erl_bridge", "{source} {what} part of the cookie, as for OTP");
}

impl fmt::Debug for Cookie {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Cookie(hidden, from {})", self.source)
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn read(bytes: &[u8]) -> Result<String, String> {
        let path = env::temp_dir().join(format!("erl-bridge-cookie-{}", fastrand::u64(..)));
        fs::write(&path, bytes).unwrap();
        let cookie = Cookie::from_file(&path);
        fs::remove_file(&path).unwrap();
        cookie.map(|cookie| cookie.secret).map_err(|error| error.to_string())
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
        let text = format!("{:#?}", Cookie::new("s3cret").unwrap());
        assert_eq!(text, "Cookie(hidden, from the argument of Cookie::new)");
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
