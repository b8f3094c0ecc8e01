//! libp2p's TLS, with AES first where the processor has it.
//!
//! The library always asks for ChaCha20 first, and its configuration cannot be changed once it is made. So a dialer's is
//! made again here, from the library's own parts and its checks of a certificate. A listener takes the dialer's choice.

use std::{iter, net::Ipv4Addr, sync::Arc};

use futures::{AsyncRead, AsyncWrite, FutureExt, future::BoxFuture};
use futures_rustls::{
    TlsConnector,
    rustls::{
        self, CertificateError, CipherSuite, ClientConfig, DigitallySignedStruct, SignatureScheme,
        client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        crypto::CryptoProvider,
        pki_types::{CertificateDer, ServerName, UnixTime},
    },
};
use libp2p::{
    PeerId,
    core::upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade, UpgradeInfo},
    identity::Keypair,
    tls::{self, TlsStream, UpgradeError, certificate},
};

#[derive(Clone)]
pub(super) struct Tls {
    listener: tls::Config,
    dialer: Arc<ClientConfig>,
}

fn has_fast_aes() -> bool {
    #[cfg(target_arch = "x86_64")]
    return std::arch::is_x86_feature_detected!("aes");
    #[cfg(target_arch = "aarch64")]
    return std::arch::is_aarch64_feature_detected!("aes");
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    false
}

impl Tls {
    pub(super) fn new(identity: &Keypair) -> Result<Self, UpgradeError> {
        let usual = tls::make_client_config(identity, None)?;
        let mut provider = CryptoProvider::clone(usual.crypto_provider());
        if has_fast_aes() {
            provider.cipher_suites.sort_by_key(|suite| suite.suite() != CipherSuite::TLS13_AES_256_GCM_SHA384);
        }
        let verifier = SelfSigned(provider.signature_verification_algorithms.supported_schemes());
        let mut dialer = ClientConfig::builder_with_provider(Arc::new(provider))
            .with_protocol_versions(&[&rustls::version::TLS13])
            .map_err(|error| UpgradeError::ClientUpgrade(std::io::Error::other(error)))?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_client_cert_resolver(usual.client_auth_cert_resolver);
        dialer.alpn_protocols = usual.alpn_protocols;
        // Every peer has the same name here, so a ticket from one would be shown to the next.
        dialer.resumption = rustls::client::Resumption::disabled();
        Ok(Self { listener: tls::Config::new(identity)?, dialer: Arc::new(dialer) })
    }
}

/// Takes one certificate that a peer key has signed, from whoever holds that certificate's key.
/// The swarm then compares that peer with the one that it dialled.
#[derive(Debug)]
struct SelfSigned(Vec<SignatureScheme>);

impl ServerCertVerifier for SelfSigned {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        certificate::parse(own)?;
        if others.is_empty() {
            Ok(ServerCertVerified::assertion())
        } else {
            Err(CertificateError::UnknownIssuer.into())
        }
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Err(rustls::PeerIncompatible::Tls12NotOffered.into())
    }

    fn verify_tls13_signature(
        &self,
        handshake: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        certificate::parse(own)?.verify_signature(signed.scheme, handshake, signed.signature())?;
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.clone()
    }
}

impl UpgradeInfo for Tls {
    type Info = &'static str;
    type InfoIter = iter::Once<Self::Info>;

    fn protocol_info(&self) -> Self::InfoIter {
        self.listener.protocol_info()
    }
}

impl<C: AsyncRead + AsyncWrite + Send + Unpin + 'static> InboundConnectionUpgrade<C> for Tls {
    type Output = (PeerId, TlsStream<C>);
    type Error = UpgradeError;
    type Future = BoxFuture<'static, Result<Self::Output, UpgradeError>>;

    fn upgrade_inbound(self, socket: C, info: Self::Info) -> Self::Future {
        self.listener.upgrade_inbound(socket, info)
    }
}

impl<C: AsyncRead + AsyncWrite + Send + Unpin + 'static> OutboundConnectionUpgrade<C> for Tls {
    type Output = (PeerId, TlsStream<C>);
    type Error = UpgradeError;
    type Future = BoxFuture<'static, Result<Self::Output, UpgradeError>>;

    fn upgrade_outbound(self, socket: C, _: Self::Info) -> Self::Future {
        // libp2p forbids a server name, and none is sent for an address.
        let connecting = TlsConnector::from(self.dialer).connect(Ipv4Addr::UNSPECIFIED.into(), socket);
        let upgrade = async {
            let stream = connecting.await.map_err(UpgradeError::ClientUpgrade)?;
            let Some([own]) = stream.get_ref().1.peer_certificates() else {
                return Err(UpgradeError::ClientUpgrade(std::io::Error::other("the peer showed no certificate")));
            };
            let peer = certificate::parse(own)?.peer_id();
            Ok((peer, stream.into()))
        };
        upgrade.boxed()
    }
}

#[cfg(test)]
mod tests {
    use futures_rustls::{
        TlsAcceptor,
        rustls::sign::{CertifiedKey, SingleCertAndKey},
    };
    use tokio_util::compat::TokioAsyncReadCompatExt;

    use super::*;

    /// Dials a listener that shows these certificates, and signs the handshake with this key.
    async fn dial(
        chain: &[&CertificateDer<'static>],
        key: rustls::pki_types::PrivateKeyDer<'static>,
    ) -> Result<(PeerId, Option<CipherSuite>), UpgradeError> {
        let mut listener = tls::make_server_config(&Keypair::generate_ed25519()).unwrap();
        let key = listener.crypto_provider().key_provider.load_private_key(key).unwrap();
        let shown = CertifiedKey::new(chain.iter().copied().cloned().collect(), key);
        listener.cert_resolver = Arc::new(SingleCertAndKey::from(shown));
        let (near, far) = tokio::io::duplex(1 << 16);
        let dialing = Tls::new(&Keypair::generate_ed25519())?.upgrade_outbound(near.compat(), "");
        let (dialled, _accepted) = tokio::join!(dialing, TlsAcceptor::from(Arc::new(listener)).accept(far.compat()));
        dialled.map(|(peer, stream)| (peer, stream.get_ref().1.negotiated_cipher_suite().map(|suite| suite.suite())))
    }

    #[tokio::test]
    async fn only_the_holder_of_one_sound_certificate_is_taken_for_its_peer() {
        let site = Keypair::generate_ed25519();
        let (own, key) = certificate::generate(&site).unwrap();
        let (other, other_key) = certificate::generate(&Keypair::generate_ed25519()).unwrap();
        let (peer, suite) = dial(&[&own], key.clone_key()).await.unwrap();
        assert_eq!(peer, site.public().to_peer_id());
        assert_eq!(suite == Some(CipherSuite::TLS13_AES_256_GCM_SHA384), has_fast_aes());

        let [from, to] =
            [&certificate::parse(&other).unwrap().peer_id(), &peer].map(|peer| peer.to_bytes().split_off(2));
        let start = other.windows(from.len()).position(|bytes| bytes == from).unwrap();
        let forged = CertificateDer::from([&other[..start], &to, &other[start + to.len()..]].concat());
        dial(&[&own], other_key.clone_key()).await.unwrap_err();
        dial(&[&forged], other_key).await.unwrap_err();
        dial(&[&own, &other], key).await.unwrap_err();
    }
}
