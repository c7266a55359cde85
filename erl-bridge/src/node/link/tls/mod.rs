//! TLS distribution, set up from the three files that a BEAM takes.

mod certificate;
mod pem;
mod verify;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio_rustls::rustls::client::WebPkiServerVerifier;
use tokio_rustls::rustls::crypto::{self, CryptoProvider};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::sign::{CertifiedKey, SigningKey, SingleCertAndKey};
use tokio_rustls::rustls::{self, AlertDescription, ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use self::certificate::Parsed;
use self::verify::Verifier;
use crate::node::proto::error::NodeError;

/// Certificates for TLS distribution. Both ends are always verified: a peer's certificate must
/// come from a trusted authority, and that of a node we dial must name its host.
///
/// ```
/// # use erl_bridge::node::Tls;
/// let error = Tls::from_pem_files("absent.pem", "node.pem", "node.key").unwrap_err();
/// assert!(error.to_string().contains("cannot read absent.pem"));
/// ```
#[derive(Clone)]
pub struct Tls {
    pub(super) connector: TlsConnector,
    pub(super) acceptor: TlsAcceptor,
    authorities: PathBuf,
    certificate: PathBuf,
}

impl Tls {
    /// Reads the files that OTP calls `cacertfile`, `certfile` and `keyfile`: the trusted
    /// authorities, this node's certificate, and its key. One file can serve as several, and
    /// intermediates can be in either of the first two. The certificate serves the node both as a
    /// server and as a client.
    ///
    /// ```no_run
    /// use erl_bridge::node::{Cookie, Node, Tls};
    ///
    /// let tls = Tls::from_pem_files("ca.pem", "node.pem", "node.key")?;
    /// let builder = Node::builder("rust@myhost", Cookie::find()?).tls(tls);
    /// # anyhow::Ok(())
    /// ```
    ///
    /// # Errors
    ///
    /// A file cannot be read or used, or the key fits no certificate. The error names the file and
    /// the cause.
    pub fn from_pem_files(
        authorities: impl AsRef<Path>,
        certificate: impl AsRef<Path>,
        key: impl AsRef<Path>,
    ) -> Result<Self, NodeError> {
        Self::load(authorities.as_ref(), certificate.as_ref(), key.as_ref())
            .map_err(|error| NodeError::Setup(format!("cannot set up TLS: {error}")))
    }

    fn load(authorities: &Path, certificate: &Path, key: &Path) -> Result<Self, String> {
        let provider = provider();
        let trusted = read_authorities(authorities)?;
        let own = read_own(certificate, key, &trusted, &provider)?;
        let own = Arc::new(SingleCertAndKey::from(own));
        let verifier = verifier(&trusted, &provider).map_err(|error| error.to_string())?;
        let server = ServerConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .with_client_cert_verifier(verifier.clone())
            .with_cert_resolver(own.clone());
        let client = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(verifier)
            .with_client_cert_resolver(own);
        Ok(Self {
            connector: Arc::new(client).into(),
            acceptor: Arc::new(server).into(),
            authorities: authorities.into(),
            certificate: certificate.into(),
        })
    }

    /// Why a handshake failed, with the file to look at.
    pub(super) fn explain(&self, error: &rustls::Error) -> String {
        use AlertDescription::*;
        use rustls::CertificateError::{
            UnsupportedSignatureAlgorithmContext, UnsupportedSignatureAlgorithmForPublicKeyContext,
        };

        let theirs = format!("this node trusts the authorities in {}", self.authorities.display());
        let ours = format!("it may not accept the certificate in {}", self.certificate.display());
        let limits = "ring cannot verify P-521, RSA under 2048 bits, SHA-1, or ECDSA with SHA-512";
        match error {
            rustls::Error::InvalidCertificate(
                UnsupportedSignatureAlgorithmContext { .. }
                | UnsupportedSignatureAlgorithmForPublicKeyContext { .. },
            )
            | rustls::Error::NoCertificatesPresented => format!("{error} ({theirs}, and {limits})"),
            rustls::Error::InvalidCertificate(_) => format!("{error} ({theirs})"),
            rustls::Error::AlertReceived(HandshakeFailure | InsufficientSecurity) => {
                format!(
                    "{error} ({ours}, or its own may be of a kind that is refused here: {limits})"
                )
            }
            rustls::Error::AlertReceived(
                BadCertificate
                | UnsupportedCertificate
                | CertificateExpired
                | CertificateUnknown
                | CertificateRequired
                | UnknownCA,
            ) => format!("{error} ({ours})"),
            _ => error.to_string(),
        }
    }
}

/// One certificate that cannot be read does not make a bundle of many useless.
fn read_authorities(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let mut authorities = Vec::new();
    let mut problems = Vec::new();
    for (index, der) in pem::certificates(path)?.into_iter().enumerate() {
        if certificate::is_well_formed(&der) {
            authorities.push(der);
        } else {
            problems.push(damaged(index, path));
        }
    }
    if authorities.is_empty() {
        return Err(problems.join(", and "));
    }
    for problem in problems {
        tracing::warn!(target: "erl_bridge", "{problem}, so it is not trusted");
    }
    Ok(authorities)
}

fn damaged(index: usize, path: &Path) -> String {
    format!("certificate {} in {} is damaged", index + 1, path.display())
}

/// The node's certificate is the one that fits a key, wherever in the file it is.
fn read_own(
    certificate_file: &Path,
    key_file: &Path,
    authorities: &[CertificateDer<'static>],
    provider: &CryptoProvider,
) -> Result<CertifiedKey, String> {
    let certificates = pem::certificates(certificate_file)?;
    if let Some(index) = certificates.iter().position(|der| !certificate::is_well_formed(der)) {
        return Err(damaged(index, certificate_file));
    }
    let mut pairs = Vec::new();
    for key in read_keys(key_file, &certificates, provider)? {
        for der in certificates.iter().filter(|der| fits(&*key, der)) {
            pairs.push((der, key.clone()));
        }
    }
    // A renewed certificate may have been appended to the old one.
    let is_valid = |der: &[u8]| Parsed::new(der).is_none_or(|own| own.is_valid_at(UnixTime::now()));
    let Some((own, key)) = pairs.iter().find(|(der, _)| is_valid(der)).or(pairs.first()) else {
        return Err(format!(
            "{} is not the key of {}",
            key_file.display(),
            certificate_file.display()
        ));
    };
    if !is_valid(own)
        && let Some(parsed) = Parsed::new(own)
    {
        let validity = parsed.fields().validity;
        tracing::warn!(
            target: "erl_bridge",
            "the certificate in {} is valid only from {} to {}, so peers will refuse it",
            certificate_file.display(), validity.not_before, validity.not_after
        );
    }
    let algorithms = provider.signature_verification_algorithms;
    Ok(CertifiedKey::new(
        certificate::chain(own, &certificates, authorities, algorithms),
        key.clone(),
    ))
}

fn read_keys(
    path: &Path,
    certificates: &[CertificateDer<'_>],
    provider: &CryptoProvider,
) -> Result<Vec<Arc<dyn SigningKey>>, String> {
    // A provider's error could quote the key, so it is not passed on.
    let load = |der| provider.key_provider.load_private_key(der).ok();
    let mut keys = Vec::new();
    for der in pem::keys(path)? {
        let completed = || certificates.iter().find_map(|own| load(with_public_key(&der, own)?));
        if let Some(key) = load(der.clone_key()).or_else(completed) {
            keys.push(key);
        }
    }
    if keys.is_empty() {
        return Err(format!(
            "the key in {} is damaged, or of a kind that is not supported: use RSA of 2048 to 4096 \
             bits, ECDSA on P-256 or P-384, or Ed25519",
            path.display()
        ));
    }
    Ok(keys)
}

/// Java saves an elliptic-curve key without its public half, which ring demands. This takes that
/// from a certificate, and ring checks that the halves belong together.
fn with_public_key(key: &PrivateKeyDer<'_>, certificate: &[u8]) -> Option<PrivateKeyDer<'static>> {
    /// The version of an `ECPrivateKey` of RFC 5915, and the tag of the secret that follows it.
    const START: [u8; 4] = [2, 1, 1, 4];

    let value = |tag: u8, content: &[u8]| {
        let size = u8::try_from(content.len()).ok()?;
        let header: &[u8] = if size < 128 { &[tag, size] } else { &[tag, 0x81, size] };
        Some([header, content].concat())
    };
    let der = key.secret_der();
    let start = der.windows(START.len()).position(|part| part == START)?;
    let size = usize::from(*der.get(start + START.len())?);
    let version_and_secret = der.get(start..=start + START.len() + size)?;
    let certificate = Parsed::new(certificate)?;
    let point = certificate.fields().subject_public_key_info.subject_public_key.as_bytes()?;
    let public = value(0xA1, &value(3, &[&[0], point].concat())?)?;
    Some(PrivateKeyDer::Sec1(value(0x30, &[version_and_secret, &public].concat())?.into()))
}

/// Whether the key belongs to the certificate, which holds its public half byte for byte. If the
/// provider does not tell that half, the key is taken to fit.
fn fits(key: &dyn SigningKey, certificate: &[u8]) -> bool {
    key.public_key()
        .is_none_or(|public| certificate.windows(public.len()).any(|part| *part == *public))
}

fn verifier(
    authorities: &[CertificateDer<'static>],
    provider: &Arc<CryptoProvider>,
) -> Result<Arc<Verifier>, rustls::server::VerifierBuilderError> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(authorities.iter().cloned());
    let roots = Arc::new(roots);
    Ok(Arc::new(Verifier {
        servers: WebPkiServerVerifier::builder_with_provider(roots.clone(), provider.clone())
            .build()?,
        clients: WebPkiClientVerifier::builder_with_provider(roots, provider.clone()).build()?,
        authorities: authorities.iter().filter_map(|der| Parsed::new(der)).collect(),
        algorithms: provider.signature_verification_algorithms,
    }))
}

/// The program's own provider if it has installed one. Else ring, which builds with only `cc`.
#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange; a program can install one that has"
)]
fn provider() -> Arc<CryptoProvider> {
    match CryptoProvider::get_default() {
        Some(provider) => provider.clone(),
        None => Arc::new(crypto::ring::default_provider()),
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").finish_non_exhaustive()
    }
}
