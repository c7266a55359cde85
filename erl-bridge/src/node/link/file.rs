//! Reads a file that may hold a secret.

use std::fs::File;
use std::io::Read;
use std::path::Path;

/// Far above any bundle of authorities. It keeps a wrong path, such as a device, from being read
/// without end.
const MAX_SIZE: u64 = 16 << 20;

/// The error is a sentence, in which `kind` comes before the path.
pub(super) fn read(kind: &str, path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_SIZE + 1).read_to_end(&mut bytes)) {
        Ok(size) if size as u64 <= MAX_SIZE => Ok(bytes),
        Ok(_) => Err(format!("{kind}{} is over 16 MiB", path.display())),
        Err(error) if may_be_a_secret(&path.to_string_lossy()) => Err(format!(
            "cannot read {kind}(its path is not shown, as it looks like the content of a file): {error}"
        )),
        Err(error) => Err(format!("cannot read {kind}{}: {error}", path.display())),
    }
}

/// Whether the content of a file was given in place of its path: PEM, bare base64, or a cookie as
/// OTP (20 capitals) or Mix (base32 or base64) makes them.
fn may_be_a_secret(path: &str) -> bool {
    if path.contains("-----") || path.contains('\n') {
        return true;
    }
    let is_set = |variable| std::env::var(variable).is_ok_and(|cookie| cookie.trim() == path);
    if !path.is_empty() && (is_set("ERL_BRIDGE_COOKIE") || is_set("RELEASE_COOKIE")) {
        return true;
    }
    let is_encoded = path.chars().all(|c| c.is_ascii_alphanumeric() || "+/=_- ".contains(c));
    let capitals = path.chars().filter(char::is_ascii_uppercase).count();
    is_encoded && !path.starts_with('/') && path.len() >= 20 && capitals >= path.len() / 5
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_file_is_named_unless_its_path_looks_like_its_content() {
        for path in
            ["absent", "run/secrets/the_cookie_of_the_cluster", "/RUN/SECRETS/RELEASE_COOKIE"]
        {
            assert!(read("", Path::new(path)).unwrap_err().contains(path));
        }
        for secret in [
            "-----BEGIN PRIVATE KEY-----\nabc",
            "MIGHAgEAMBMGByqGSM49AgEGCCqGSM49AwEHBG0wawIBAQQg/x+Yq3 hRANCAAS=",
            "QWJZKEXMPLRTAVBNCDUO",
        ] {
            let sentence = read("", Path::new(secret)).unwrap_err();
            assert!(sentence.contains("is not shown") && !sentence.contains(&secret[..12]));
        }
    }
}
