//! Verifies a peer's certificate.
//!
//! rustls does that by the rules of the web, which refuse some certificates that OTP takes and
//! that common `openssl` commands make:
//!
//! - one of version 1, from `openssl x509 -req`;
//! - one that is marked as an authority, from `openssl req -x509`;
//! - one that names its host only as its common name, or names an address as a DNS name.
//!
//! Those are verified here, and every other by rustls.

use std::sync::Arc;

use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::client::verify_server_name;
use tokio_rustls::rustls::crypto::{self, WebPkiSupportedAlgorithms};
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::server::ParsedCertificate;
use tokio_rustls::rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use tokio_rustls::rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme,
};
use x509_cert::Version;
use x509_cert::der::Encode;
use x509_cert::der::oid::db::{rfc4519, rfc5280};
use x509_cert::der::oid::{AssociatedOid, ObjectIdentifier};
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{
    BasicConstraints, ExtendedKeyUsage, KeyUsage, NameConstraints, SubjectAltName,
};

use super::certificate::Parsed;

/// A peer that sends more is refused, which bounds the signatures that are checked for it.
const MAX_INTERMEDIATES: usize = 8;

#[derive(Debug)]
pub(super) struct Verifier {
    pub(super) servers: Arc<dyn ServerCertVerifier>,
    pub(super) clients: Arc<dyn ClientCertVerifier>,
    pub(super) authorities: Vec<Parsed>,
    pub(super) algorithms: WebPkiSupportedAlgorithms,
}

/// The certificate, if rustls would refuse it for its form alone.
fn unusual(der: &CertificateDer<'_>) -> Option<Parsed> {
    let certificate = Parsed::new(der)?;
    let is_authority = certificate.get::<BasicConstraints>().is_some_and(|basic| basic.ca);
    (certificate.fields().version == Version::V1 || is_authority).then_some(certificate)
}

impl Verifier {
    /// Follows the signatures from `leaf` to an authority. Name constraints are not evaluated, so
    /// an issuer that has any is not used.
    fn verify_chain(
        &self,
        leaf: &Parsed,
        intermediates: &[CertificateDer<'_>],
        purpose: ObjectIdentifier,
        now: UnixTime,
    ) -> Result<(), CertificateError> {
        if intermediates.len() > MAX_INTERMEDIATES {
            return Err(CertificateError::UnknownIssuer);
        }
        let intermediates: Vec<_> =
            intermediates.iter().filter_map(|der| Parsed::new(der)).collect();
        let mut child = leaf;
        for depth in 0..=intermediates.len() {
            check_use(child, purpose, now)?;
            let has_issued = |issuer: &&Parsed| {
                !issuer.has::<NameConstraints>() && issuer.has_issued(child, self.algorithms)
            };
            if self.authorities.iter().any(|authority| has_issued(&authority)) {
                return Ok(());
            }
            let mut issuers = intermediates.iter().filter(|issuer| may_issue(issuer, depth));
            child = issuers.find(has_issued).ok_or(CertificateError::UnknownIssuer)?;
        }
        Err(CertificateError::UnknownIssuer)
    }

    /// rustls does not hold these forms of a name against name constraints, so with any they do
    /// not count.
    fn names_host_as_otp_allows(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &str,
    ) -> bool {
        let Some(leaf) = Parsed::new(leaf) else { return false };
        let is_free = |issuer: &Parsed| !issuer.has::<NameConstraints>();
        if !self.authorities.iter().all(is_free)
            || !intermediates.iter().all(|der| Parsed::new(der).as_ref().is_some_and(is_free))
        {
            return false;
        }
        let is_host = |name: &[u8]| name.eq_ignore_ascii_case(host.as_bytes());
        if leaf.has::<SubjectAltName>() {
            let Some(SubjectAltName(names)) = leaf.get() else { return false };
            return names.iter().any(
                |name| matches!(name, GeneralName::DnsName(name) if is_host(name.as_bytes())),
            );
        }
        let mut attributes = leaf.fields().subject.0.iter().flat_map(|set| set.0.iter());
        attributes.any(|attribute| attribute.oid == rfc4519::CN && is_host(attribute.value.value()))
    }

    fn verify_tls12(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Some(leaf) = unusual(der) else {
            return crypto::verify_tls12_signature(message, der, signed, &self.algorithms);
        };
        for (scheme, algorithms) in self.algorithms.mapping {
            if *scheme == signed.scheme
                && leaf.has_signed(message, signed.signature(), algorithms.iter())
            {
                return Ok(HandshakeSignatureValid::assertion());
            }
        }
        Err(CertificateError::BadSignature.into())
    }

    fn verify_tls13(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Some(leaf) = unusual(der) else {
            return crypto::verify_tls13_signature(message, der, signed, &self.algorithms);
        };
        let key = leaf.fields().subject_public_key_info.to_der();
        let key = key.map_err(|_| CertificateError::BadEncoding)?;
        crypto::verify_tls13_signature_with_raw_key(message, &key.into(), signed, &self.algorithms)
    }
}

/// What must hold for each certificate of a chain but the authority's.
fn check_use(
    certificate: &Parsed,
    purpose: ObjectIdentifier,
    now: UnixTime,
) -> Result<(), CertificateError> {
    const KNOWN: [ObjectIdentifier; 4] =
        [BasicConstraints::OID, KeyUsage::OID, ExtendedKeyUsage::OID, SubjectAltName::OID];

    if !certificate.is_valid_at(now) {
        let has_begun =
            certificate.fields().validity.not_before.to_unix_duration().as_secs() <= now.as_secs();
        return Err(if has_begun {
            CertificateError::Expired
        } else {
            CertificateError::NotValidYet
        });
    }
    for extension in certificate.extensions() {
        if extension.critical && !KNOWN.contains(&extension.extn_id) {
            return Err(CertificateError::UnhandledCriticalExtension);
        }
    }
    let allows =
        certificate.get::<ExtendedKeyUsage>().is_some_and(|usage| usage.0.contains(&purpose));
    if certificate.has::<ExtendedKeyUsage>() && !allows {
        return Err(CertificateError::InvalidPurpose);
    }
    Ok(())
}

/// Whether a certificate that the peer has sent may have `below` intermediates under it.
fn may_issue(issuer: &Parsed, below: usize) -> bool {
    let Some(basic) = issuer.get::<BasicConstraints>() else { return false };
    let may_sign = issuer.get::<KeyUsage>().is_some_and(|usage| usage.key_cert_sign());
    basic.ca
        && basic.path_len_constraint.is_none_or(|limit| below <= limit.into())
        && (may_sign || !issuer.has::<KeyUsage>())
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        der: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        host: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let verified = match unusual(der) {
            Some(leaf) => {
                self.verify_chain(&leaf, intermediates, rfc5280::ID_KP_SERVER_AUTH, now)?;
                match ParsedCertificate::try_from(der) {
                    Ok(parsed) => verify_server_name(&parsed, host),
                    Err(_) => Err(CertificateError::NotValidForName.into()),
                }
            }
            None => self.servers.verify_server_cert(der, intermediates, host, ocsp, now).map(drop),
        };
        match verified {
            Ok(()) => {}
            // The name is checked last, so with this error the chain is good.
            Err(Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
            )) if self.names_host_as_otp_allows(der, intermediates, &host.to_str()) => {}
            Err(error) => return Err(error),
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.verify_tls12(message, der, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.verify_tls13(message, der, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

impl ClientCertVerifier for Verifier {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.clients.root_hint_subjects()
    }

    fn verify_client_cert(
        &self,
        der: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        let Some(leaf) = unusual(der) else {
            return self.clients.verify_client_cert(der, intermediates, now);
        };
        self.verify_chain(&leaf, intermediates, rfc5280::ID_KP_CLIENT_AUTH, now)?;
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.verify_tls12(message, der, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.verify_tls13(message, der, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
