//! Trusting the certificates of `AWS_CA_BUNDLE`, beside those of the system.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_name;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, SignatureScheme};
use rustls_platform_verifier::Verifier;

use crate::format::escaped;

pub fn config_with_bundle(path: &Path) -> Result<ClientConfig> {
    let build = || {
        let bundle: Vec<_> = CertificateDer::pem_file_iter(path)?.collect::<Result<_, _>>()?;
        ensure!(!bundle.is_empty(), "it holds no certificate in PEM form");
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let usual = Verifier::new_with_extra_roots(bundle.clone(), provider.clone())?;
        let builder = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
        let verifier = Arc::new(BundleVerifier { usual, bundle });
        Ok(builder.dangerous().with_custom_certificate_verifier(verifier).with_no_client_auth())
    };
    build().with_context(|| format!("cannot use {}, which AWS_CA_BUNDLE or ca_bundle names", escaped(path)))
}

/// `openssl req -x509` marks a self-signed certificate as an authority's, and the usual check refuses that for a
/// server. This one accepts it if the bundle holds that very certificate.
#[derive(Debug)]
struct BundleVerifier {
    usual: Verifier,
    bundle: Vec<CertificateDer<'static>>,
}

/// The dates have been checked by the time that this error is given, but the name has not.
fn is_refused_as_authority(error: &Error) -> bool {
    let Error::InvalidCertificate(CertificateError::Other(cause)) = error else { return false };
    cause.to_string().contains("CaUsedAsEndEntity")
}

impl ServerCertVerifier for BundleVerifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.usual.verify_server_cert(certificate, intermediates, name, ocsp_response, now) {
            Err(error) if is_refused_as_authority(&error) && self.bundle.iter().any(|own| own == certificate) => {
                verify_server_name(&ParsedCertificate::try_from(certificate)?, name)?;
                Ok(ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}
