//! TCP, or TLS over it.

use std::{fmt, io};

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

use crate::node::proto::error::NodeError;

pub(in crate::node) trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Socket for S {}

#[derive(Debug, Clone)]
pub(in crate::node) enum Transport {
    Tcp,
    #[cfg(feature = "tls")]
    Tls(Tls),
}

impl Transport {
    /// `dialled` is the host that we meant to reach, or `None` if the peer dialled us.
    pub(in crate::node) async fn secure(
        &self,
        socket: TcpStream,
        dialled: Option<&str>,
    ) -> io::Result<Box<dyn Socket>> {
        socket.set_nodelay(true)?;
        match (self, dialled) {
            (Self::Tcp, _) => Ok(Box::new(socket)),
            #[cfg(feature = "tls")]
            (Self::Tls(tls), Some(host)) => {
                let host = host.to_owned().try_into().map_err(io::Error::other)?;
                Ok(Box::new(tls.connector.connect(host, socket).await?))
            }
            #[cfg(feature = "tls")]
            (Self::Tls(tls), None) => Ok(Box::new(tls.acceptor.accept(socket).await?)),
        }
    }

    /// How many bytes hold the length of a handshake frame.
    pub(in crate::node) fn header(&self) -> usize {
        if matches!(self, Self::Tcp) { 2 } else { 4 }
    }

    /// What an error of the socket means while a connection with `node` is being set up.
    pub(in crate::node) fn failure(&self, node: impl fmt::Display, error: &io::Error) -> NodeError {
        #[cfg(feature = "tls")]
        if error.get_ref().is_some_and(|inner| inner.is::<tokio_rustls::rustls::Error>()) {
            return NodeError::Tls { node: node.to_string(), cause: error.to_string() };
        }
        match error.kind() {
            io::ErrorKind::UnexpectedEof | io::ErrorKind::ConnectionReset => {
                NodeError::unreachable(
                    node,
                    "it hung up during the handshake (is TLS on at one end only?)",
                )
            }
            _ => NodeError::unreachable(node, error),
        }
    }
}

#[cfg(feature = "tls")]
pub use tls::Tls;

#[cfg(feature = "tls")]
mod tls {
    use std::fmt;
    use std::path::Path;
    use std::sync::Arc;

    use anyhow::Context;
    use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
    use tokio_rustls::rustls::server::WebPkiClientVerifier;
    use tokio_rustls::rustls::{self, ClientConfig, RootCertStore, ServerConfig, crypto};
    use tokio_rustls::{TlsAcceptor, TlsConnector};

    use crate::node::proto::error::NodeError;

    /// Certificates for TLS distribution. Both ends are always verified: a peer's certificate must
    /// come from a trusted authority, and that of a node we dial must name its host.
    #[derive(Clone)]
    pub struct Tls {
        pub(in crate::node) connector: TlsConnector,
        pub(in crate::node) acceptor: TlsAcceptor,
    }

    impl Tls {
        /// Reads PEM files: the trusted authorities, this node's certificate chain, and its key.
        /// The certificate serves the node both as a server and as a client.
        pub fn from_pem_files(
            authorities: impl AsRef<Path>,
            certificate: impl AsRef<Path>,
            key: impl AsRef<Path>,
        ) -> Result<Self, NodeError> {
            Self::load(authorities.as_ref(), certificate.as_ref(), key.as_ref())
                .map_err(|error| NodeError::Setup(format!("cannot set up TLS: {error:#}")))
        }

        fn load(authorities: &Path, certificate: &Path, key: &Path) -> anyhow::Result<Self> {
            let mut roots = RootCertStore::empty();
            for authority in certificates(authorities)? {
                roots.add(authority).with_context(|| authorities.display().to_string())?;
            }
            let chain = certificates(certificate)?;
            let mismatch = format!("{} is not the key of {}", key.display(), certificate.display());
            let key = PrivateKeyDer::from_pem_file(key)
                .with_context(|| format!("no key in {}", key.display()))?;
            let (roots, provider) = (Arc::new(roots), provider());
            let verifier =
                WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone())
                    .build()?;
            let server = ServerConfig::builder_with_provider(provider.clone())
                .with_safe_default_protocol_versions()?
                .with_client_cert_verifier(verifier)
                .with_single_cert(chain.clone(), key.clone_key())
                .map_err(|error| match error {
                    rustls::Error::InconsistentKeys(_) => anyhow::anyhow!(mismatch),
                    rustls::Error::InvalidCertificate(_) => {
                        anyhow::Error::new(error).context(format!(
                            "{} is not a usable X.509 version 3 certificate",
                            certificate.display()
                        ))
                    }
                    error => error.into(),
                })?;
            let client = ClientConfig::builder_with_provider(provider)
                .with_safe_default_protocol_versions()?
                .with_root_certificates(roots)
                .with_client_auth_cert(chain, key)?;
            Ok(Self { connector: Arc::new(client).into(), acceptor: Arc::new(server).into() })
        }
    }

    /// The program's own provider if it has installed one. Else ring, which builds with only `cc`.
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange; a program can install one that has"
    )]
    fn provider() -> Arc<crypto::CryptoProvider> {
        crypto::CryptoProvider::get_default()
            .cloned()
            .unwrap_or_else(|| Arc::new(crypto::ring::default_provider()))
    }

    fn certificates(file: &Path) -> anyhow::Result<Vec<CertificateDer<'static>>> {
        let all =
            CertificateDer::pem_file_iter(file).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let all = all.with_context(|| format!("cannot read {}", file.display()))?;
        anyhow::ensure!(!all.is_empty(), "no certificate in {}", file.display());
        Ok(all)
    }

    impl fmt::Debug for Tls {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.debug_struct("Tls").finish_non_exhaustive()
        }
    }
}
