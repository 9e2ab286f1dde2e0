//! The few requests that go out. They block, trust the system's certificate authorities, and follow no redirect.

use std::{
    io,
    sync::{Arc, LazyLock},
    time::Duration,
};

use ureq::{
    Agent, Body,
    http::{Request, Response},
    tls::{RootCerts, TlsConfig},
};
use url::{Host, Url};

const PATIENCE: Duration = Duration::from_secs(30);
const MOST_ANSWER_BYTES: u64 = 1 << 20;

static AGENT: LazyLock<Agent> = LazyLock::new(|| agent(cfg!(feature = "post-quantum")));

fn agent(is_post_quantum: bool) -> Agent {
    let mut tls = TlsConfig::builder().root_certs(RootCerts::PlatformVerifier);
    if !is_post_quantum {
        #[expect(deprecated, reason = "it is so for lacking what the feature `post-quantum` adds")]
        let ciphers = rustls::crypto::ring::default_provider();
        tls = tls.unversioned_rustls_crypto_provider(Arc::new(ciphers));
    }
    let config = Agent::config_builder().timeout_global(Some(PATIENCE)).max_redirects(0).http_status_as_error(false);
    config.tls_config(tls.build()).build().into()
}

pub struct Answer {
    pub status: u16,
    pub body: Vec<u8>,
}

impl Answer {
    /// The body, if the request has succeeded.
    pub fn ok(self) -> io::Result<Vec<u8>> {
        let start =
            String::from_iter(String::from_utf8_lossy(&self.body).chars().filter(|c| !c.is_control()).take(200));
        match self.status {
            200 => Ok(self.body),
            status => Err(io::Error::other(format!("the answer has status {status}: {start}"))),
        }
    }
}

pub fn get(url: &str) -> io::Result<Answer> {
    read(AGENT.get(url).call())
}

pub fn post(url: &str, media_type: &str, body: &[u8]) -> io::Result<Answer> {
    read(AGENT.post(url).content_type(media_type).send(body))
}

pub fn send(request: Request<Vec<u8>>) -> io::Result<Answer> {
    match request.body().is_empty() {
        true => read(AGENT.run(request.map(drop))),
        false => read(AGENT.run(request)),
    }
}

/// Gives up after `patience`, and reads no more of the answer than its status.
pub(crate) fn status_of(request: Request<Vec<u8>>, patience: Duration) -> io::Result<u16> {
    let request = AGENT.configure_request(request).timeout_global(Some(patience)).build();
    Ok(AGENT.run(request).map_err(ureq::Error::into_io)?.status().as_u16())
}

/// Whether nobody between can read it: HTTPS, or HTTP that does not leave this machine.
pub fn is_private_to_its_ends(url: &Url) -> bool {
    url.scheme() == "https" || (url.scheme() == "http" && is_loopback(url))
}

pub(crate) fn is_loopback(url: &Url) -> bool {
    match url.host_str().map(Host::parse) {
        Some(Ok(Host::Domain(name))) => name == "localhost",
        Some(Ok(Host::Ipv4(address))) => address.is_loopback(),
        Some(Ok(Host::Ipv6(address))) => address.is_loopback(),
        _ => false,
    }
}

fn read(response: Result<Response<Body>, ureq::Error>) -> io::Result<Answer> {
    let mut response = response.map_err(ureq::Error::into_io)?;
    let body =
        response.body_mut().with_config().limit(MOST_ANSWER_BYTES).read_to_vec().map_err(ureq::Error::into_io)?;
    Ok(Answer { status: response.status().as_u16(), body })
}

#[cfg(test)]
mod tests {
    use std::{io::Read, net::TcpListener, thread};

    use super::*;

    /// The length of the message with which an agent opens a TLS connection.
    fn length_of_greeting(agent: Agent) -> u16 {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("https://{}/", listener.local_addr().unwrap());
        let request = thread::spawn(move || agent.get(url).call().is_err());
        let mut header = [0; 5];
        listener.accept().unwrap().0.read_exact(&mut header).unwrap();
        assert!(request.join().unwrap());
        u16::from_be_bytes([header[3], header[4]])
    }

    #[test]
    fn https_offers_a_post_quantum_key_if_it_is_built_with_one() {
        const ML_KEM_KEY_BYTES: u16 = 1184;
        assert!(length_of_greeting(agent(false)) < ML_KEM_KEY_BYTES);
        assert_eq!(length_of_greeting(AGENT.clone()) > ML_KEM_KEY_BYTES, cfg!(feature = "post-quantum"));
    }
}
