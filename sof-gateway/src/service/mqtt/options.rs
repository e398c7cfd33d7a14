//! Where a broker is and how to log in to it: the URL, the password and the certificates.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use sof_files::input::{Input, Lines};
use sof_net::channel::Address;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ClientConfig, RootCertStore, crypto};

/// The longest URL, client id or password, in bytes. Each becomes an MQTT string, whose length has
/// 16 bits.
const MAX_TEXT_LEN: usize = 60_000;

/// The broker that [`Service::connect_mqtt`](crate::Service::connect_mqtt) connects to, and how.
///
/// ```
/// let mut options = sof_gateway::MqttOptions::new("mqtts://gateway@broker.example/cold-store")?;
/// options.password_file = Some("mqtt.password".into());
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone, Debug)]
pub struct MqttOptions {
    /// The name under which the broker keeps the gateway's session. It must differ between gateways
    /// and stay the same across restarts. The default is `sof-gateway-` and the topics' prefix.
    pub client_id: String,
    /// A file whose first line is the password of the URL's user.
    pub password_file: Option<PathBuf>,
    /// A PEM file of the authorities that may sign the broker's certificate. With `None`, the
    /// system's authorities are trusted.
    pub ca_cert: Option<PathBuf>,
    /// A PEM file of the gateway's certificate and any intermediate ones, if the broker asks for
    /// it.
    pub certificate: Option<PathBuf>,
    /// A PEM file of the private key that belongs to [`certificate`](Self::certificate).
    pub private_key: Option<PathBuf>,
    pub(super) has_tls: bool,
    pub(super) user: Option<String>,
    pub(super) address: Address,
    /// What every topic starts with, without the slash that follows it.
    pub(super) prefix: String,
}

impl MqttOptions {
    /// Reads `mqtt://[USER@]HOST[:PORT][/PREFIX]`, or the same with `mqtts://` for TLS. The port is
    /// 1883 or 8883 by default, and the topics' prefix `sof`.
    ///
    /// A URL with a password is refused. No error quotes the URL, so none can reveal a password.
    pub fn new(url: &str) -> io::Result<Self> {
        const FORM: &str = "expected mqtt://[USER@]HOST[:PORT][/PREFIX], or mqtts:// for TLS";

        let (has_tls, default_port, rest) = match url.split_once("://") {
            Some(("mqtt", rest)) => (false, 1883, rest),
            Some(("mqtts", rest)) => (true, 8883, rest),
            _ => return Err(invalid(FORM)),
        };
        let (user, rest) = rest.rsplit_once('@').map_or((None, rest), |it| (Some(it.0), it.1));
        if user.is_some_and(|user| user.contains(':')) {
            return Err(invalid("the URL must not hold a password: put the password in a file"));
        } else if url.contains(['?', '%']) || !is_mqtt_string(url) {
            return Err(invalid("the URL is too long, or has `?`, `%` or a control character"));
        }
        let (host, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        let has_port = host.contains(':') && !host.ends_with(']');
        let address = if has_port { host.into() } else { format!("{host}:{default_port}") };
        if address.starts_with(':') || user.is_some_and(|it| it.is_empty() || it.contains('/')) {
            return Err(invalid(FORM));
        }
        let address = address.parse().map_err(|_| invalid(FORM))?;
        let prefix =
            Some(prefix.trim_end_matches('/')).filter(|it| !it.is_empty()).unwrap_or("sof");
        if prefix.contains(['+', '#']) || prefix.starts_with('$') {
            return Err(invalid("the topics' prefix must not have `+` or `#`, or start with `$`"));
        }
        Ok(Self {
            client_id: format!("sof-gateway-{prefix}"),
            password_file: None,
            ca_cert: None,
            certificate: None,
            private_key: None,
            has_tls,
            user: user.map(Into::into),
            address,
            prefix: prefix.into(),
        })
    }

    /// Checks that the options fit together.
    pub(super) fn check(&self) -> io::Result<()> {
        Err(invalid(if self.client_id.is_empty() || !is_mqtt_string(&self.client_id) {
            "the client id is empty, too long, or has a control character"
        } else if self.password_file.is_some() && self.user.is_none() {
            "a password needs a user, as in mqtts://USER@HOST"
        } else if self.certificate.is_some() != self.private_key.is_some() {
            "a certificate and its private key must be given together"
        } else if !self.has_tls && (self.ca_cert.is_some() || self.certificate.is_some()) {
            "certificates need TLS, so the URL must start with mqtts://"
        } else {
            return Ok(());
        }))
    }

    /// Reads the password, if there is a file for it.
    pub(super) fn load_password(&self) -> io::Result<Option<String>> {
        let Some(path) = &self.password_file else { return Ok(None) };
        match read(path)?.lines().next() {
            Some(line) if (1..=MAX_TEXT_LEN).contains(&line.len()) => Ok(Some(line.into())),
            _ => Err(in_file(path, "its first line is empty, or too long for a password")),
        }
    }

    /// Reads the certificates and the private key. `None` if the URL does not ask for TLS.
    pub(super) fn load_tls(&self) -> io::Result<Option<TlsConnector>> {
        if !self.has_tls {
            return Ok(None);
        }
        #[expect(
            deprecated,
            reason = "ring has no post-quantum key exchange, but is a small build"
        )]
        let config = ClientConfig::builder_with_provider(crypto::ring::default_provider().into())
            .with_safe_default_protocol_versions()
            .map_err(io::Error::other)?
            .with_root_certificates(self.load_authorities()?);
        let config = match self.certificate.as_ref().zip(self.private_key.as_ref()) {
            None => config.with_no_client_auth(),
            Some((certificate, key)) => {
                // The parser's error is discarded, because it may quote the private key.
                let secret = PrivateKeyDer::from_pem_slice(read(key)?.as_bytes())
                    .map_err(|_| in_file(key, "no unencrypted private key in PEM form"))?;
                config.with_client_auth_cert(read_certificates(certificate)?, secret).map_err(
                    |error| {
                        in_file(key, format!("unusable with {}: {error}", certificate.display()))
                    },
                )?
            }
        };
        Ok(Some(Arc::new(config).into()))
    }

    fn load_authorities(&self) -> io::Result<RootCertStore> {
        let mut roots = RootCertStore::empty();
        if let Some(path) = &self.ca_cert {
            for root in read_certificates(path)? {
                roots.add(root).map_err(|error| in_file(path, error))?;
            }
        } else {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        }
        if roots.is_empty() {
            return Err(invalid("this system has no certificate authorities: name a file of them"));
        }
        Ok(roots)
    }
}

/// Whether every broker takes `text` as a string (MQTT 5.0, section 1.5.4).
fn is_mqtt_string(text: &str) -> bool {
    text.len() <= MAX_TEXT_LEN && !text.contains(char::is_control)
}

fn read(path: &Path) -> io::Result<String> {
    /// The longest file, in bytes: many times the size of a bundle of all public authorities.
    const MAX_LEN: u64 = 16 << 20;

    let lines = Input::open(path).and_then(Lines::new);
    lines
        .and_then(|lines| lines.verbatim().at_most(MAX_LEN).into_text())
        .map_err(|error| in_file(path, error))
}

fn read_certificates(path: &Path) -> io::Result<Vec<CertificateDer<'static>>> {
    match CertificateDer::pem_slice_iter(read(path)?.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if !certificates.is_empty() => Ok(certificates),
        _ => Err(in_file(path, "no certificate in PEM form")),
    }
}

fn invalid(problem: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, problem.into())
}

fn in_file(path: &Path, problem: impl std::fmt::Display) -> io::Error {
    invalid(format!("{}: {problem}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_gives_the_user_the_address_and_the_prefix() {
        for (url, user, address, prefix) in [
            ("mqtt://broker", None, "broker:1883", "sof"),
            ("mqtts://broker/", None, "broker:8883", "sof"),
            ("mqtt://[::1]/a/b/", None, "[::1]:1883", "a/b"),
            ("mqtts://ann@site@[::1]:1/a", Some("ann@site"), "[::1]:1", "a"),
        ] {
            let it = MqttOptions::new(url).unwrap();
            assert_eq!((it.user.as_deref(), &*it.prefix), (user, prefix));
            assert_eq!(it.address.to_string(), address);
        }
    }

    #[test]
    fn a_bad_url_is_refused_and_not_quoted() {
        for (url, problem) in [
            ("mqtt://ann:secret@broker", "password"),
            ("mqtt://ann:secret/?@x@broker", "password"),
            ("mqtt://broker/?password=secret", "`?`"),
            ("mqtt://ann%3Asecret@broker", "`%`"),
            ("mqtt://ann:secret", "expected"),
            ("ann:secret@broker", "expected"),
            ("http://broker", "expected"),
            ("mqtt://", "expected"),
            ("mqtt://:1883", "expected"),
            ("mqtt://@broker", "expected"),
            ("mqtt://broker/a@b", "expected"),
            ("mqtt://broker/a/#", "prefix"),
            ("mqtt://broker/$SYS", "prefix"),
        ] {
            let error = MqttOptions::new(url).unwrap_err().to_string();
            assert!(error.contains(problem) && !error.contains("secret"), "{url}: {error}");
        }
    }
}
