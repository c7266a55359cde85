//! What a certificate says, and the chain that a node sends with its own.

use tokio_rustls::rustls::RootCertStore;
use tokio_rustls::rustls::crypto::WebPkiSupportedAlgorithms;
use tokio_rustls::rustls::pki_types::{CertificateDer, SignatureVerificationAlgorithm, UnixTime};
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::{Decode, Encode, EncodeValue};
use x509_cert::ext::Extension;
use x509_cert::{Certificate, TbsCertificate};

#[derive(Debug)]
pub(super) struct Parsed {
    x509: Certificate,
}

/// Whether it is a certificate of any version.
pub(super) fn is_well_formed(der: &CertificateDer<'_>) -> bool {
    RootCertStore::empty().add(der.clone()).is_ok()
}

impl Parsed {
    pub(super) fn new(der: &[u8]) -> Option<Self> {
        Certificate::from_der(der).ok().map(|x509| Self { x509 })
    }

    pub(super) fn fields(&self) -> &TbsCertificate {
        &self.x509.tbs_certificate
    }

    pub(super) fn extensions(&self) -> &[Extension] {
        self.fields().extensions.as_deref().unwrap_or_default()
    }

    pub(super) fn has<T: AssociatedOid>(&self) -> bool {
        self.extensions().iter().any(|extension| extension.extn_id == T::OID)
    }

    /// `None` if the extension is absent, repeated or malformed.
    pub(super) fn get<'a, T: Decode<'a> + AssociatedOid>(&'a self) -> Option<T> {
        let (_critical, value) = self.fields().get().ok()??;
        Some(value)
    }

    pub(super) fn is_valid_at(&self, now: UnixTime) -> bool {
        let validity = &self.fields().validity;
        let from = validity.not_before.to_unix_duration().as_secs();
        let until = validity.not_after.to_unix_duration().as_secs();
        (from..=until).contains(&now.as_secs())
    }

    fn is_root(&self) -> bool {
        self.fields().issuer == self.fields().subject
    }

    /// Whether this certificate's key has made `signature`, by one of `algorithms`.
    pub(super) fn has_signed<'a>(
        &self,
        message: &[u8],
        signature: &[u8],
        mut algorithms: impl Iterator<Item = &'a &'static dyn SignatureVerificationAlgorithm>,
    ) -> bool {
        let info = &self.fields().subject_public_key_info;
        let Some(kind) = content(&info.algorithm) else { return false };
        let Some(key) = info.subject_public_key.as_bytes() else { return false };
        algorithms.any(|algorithm| {
            *algorithm.public_key_alg_id() == *kind
                && algorithm.verify_signature(key, message, signature).is_ok()
        })
    }

    pub(super) fn has_issued(&self, child: &Self, algorithms: WebPkiSupportedAlgorithms) -> bool {
        if self.fields().subject != child.fields().issuer {
            return false;
        }
        let Ok(message) = child.fields().to_der() else { return false };
        let Some(signature) = child.x509.signature.as_bytes() else { return false };
        let kind = content(&child.fields().signature).unwrap_or_default();
        let fitting =
            algorithms.all.iter().filter(|algorithm| *algorithm.signature_alg_id() == *kind);
        self.has_signed(&message, signature, fitting)
    }
}

/// The encoding without its tag and length, which is how rustls names an algorithm.
fn content(value: &impl EncodeValue) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    value.encode_value(&mut bytes).ok()?;
    Some(bytes)
}

/// `own`, and then the intermediates above it. As in OTP, they can come from the file of
/// authorities too. They may be in any order, and a root is left out, since the peer has it.
pub(super) fn chain(
    own: &CertificateDer<'static>,
    beside_it: &[CertificateDer<'static>],
    authorities: &[CertificateDer<'static>],
    algorithms: WebPkiSupportedAlgorithms,
) -> Vec<CertificateDer<'static>> {
    let now = UnixTime::now();
    let mut chain = vec![own.clone()];
    let mut next = 0;
    while let Some(child) = chain.get(next) {
        next += 1;
        let Some(child) = Parsed::new(child) else { continue };
        let mut issuers = Vec::new();
        for der in beside_it.iter().chain(authorities) {
            if let Some(issuer) = Parsed::new(der)
                && !issuer.is_root()
                && issuer.fields().subject == child.fields().issuer
            {
                issuers
                    .push((issuer.is_valid_at(now) && issuer.has_issued(&child, algorithms), der));
            }
        }
        // A bundle may hold an issuer's old certificate beside its new one. If none can be
        // verified here, the peer may still know the algorithm.
        let any_fits = issuers.iter().any(|(fits, _)| *fits);
        for (fits, der) in issuers {
            if (fits || !any_fits) && !chain.contains(der) {
                chain.push(der.clone());
            }
        }
    }
    // What cannot be placed is left for the peer to judge.
    for der in beside_it {
        if !chain.contains(der) && (Parsed::new(own).is_none() || Parsed::new(der).is_none()) {
            chain.push(der.clone());
        }
    }
    chain
}
